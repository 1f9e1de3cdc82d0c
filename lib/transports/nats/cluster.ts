import { perApp } from '../per-app.js';

/** What an app has learned about its NATS servers. It outlives each connection. */
export interface ClusterMemory {
  /** The other nodes, as `host:port`. */
  peers: readonly string[];
  /** Whether JetStream has ever answered, so that its silence is an outage and not its absence. */
  hasJetStream: boolean;
  readonly warnings: Set<string>;
}

export const memoryOf = perApp(({ nats }): ClusterMemory => ({
  peers: [],
  hasJetStream: Object.values(nats).some((value) => value !== undefined),
  warnings: new Set(),
}));
