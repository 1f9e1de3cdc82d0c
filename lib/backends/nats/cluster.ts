import { perApp } from '../per-app.js';
import { KeptBroadcasts } from './kept-broadcasts.js';

/** What an app has learned about its NATS servers. It outlives each connection. */
export interface ClusterMemory {
  /** The other nodes, as `host:port`. */
  peers: readonly string[];
  /** Whether JetStream has ever answered, so that its silence is an outage and not its absence. */
  hasJetStream: boolean;
  /** Whether the groups' stream has ever answered while its subjects could not be read. */
  hasUnlistedGroups: boolean;
  readonly kept: KeptBroadcasts;
  readonly warnings: Set<string>;
}

export const memoryOf = perApp(({ nats }): ClusterMemory => ({
  peers: [],
  hasJetStream: nats.jetStream ?? Object.values(nats).some((value) => value !== undefined),
  hasUnlistedGroups: false,
  kept: new KeptBroadcasts(),
  warnings: new Set(),
}));
