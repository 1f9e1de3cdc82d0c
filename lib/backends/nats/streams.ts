import type { StreamInfo } from '@nats-io/jetstream';
import { BrokerFault } from '../../transport/broker-fault.js';
import { problem, type Finding } from '../../transport/findings.js';
import { refuseRisks } from '../../transport/risks.js';
import { causeOf, Code, refusedWith } from './faults.js';
import type { JetStreamApi } from './jetstream-api.js';
import { GROUPS, STATE, STORE, STREAMS, type Stream } from './names.js';
import { placementRisk, versionRisks } from './risks.js';
import type { NatsSocket } from './socket.js';

export const DEFAULT_REPLICAS = 3;
/** The state's stream holds only locks. */
const MAX_STATE_BYTES = 1024 * 1024;
const DECLARE_ANEW = 'Move its messages out and delete it, so that it can be declared anew.';
/** The refusals that fewer replicas may get past. */
const NO_ROOM = [
  Code.noPeers,
  Code.noResources,
  Code.noStorage,
  Code.accountResources,
  Code.noTier,
  Code.tooManyStreams,
];

/** Creates a stream with the replicas that were asked for, or else with three wherever there is a cluster. */
export async function createStream(js: JetStreamApi, stream: Stream): Promise<StreamInfo> {
  const { nats, acceptRisks } = js.socket.settings;
  const { replicas, maxBytes } = nats;
  const limit = maxBytes && {
    max_bytes: stream === STATE ? Math.min(maxBytes, MAX_STATE_BYTES) : maxBytes,
    discard: 'new',
  };
  const config = { name: stream, storage: 'file', allow_direct: true, ...STREAMS[stream], ...limit };
  const create = (num_replicas: number): Promise<StreamInfo> =>
    js.call(`STREAM.CREATE.${stream}`, { ...config, num_replicas });
  try {
    // Also through a server that is in no cluster itself, as it may be a leaf node of one.
    return await create(replicas ?? DEFAULT_REPLICAS);
  } catch (error) {
    if (replicas !== undefined) {
      if (!refusedWith(error, Code.noPeers, Code.noResources, Code.notClustered)) throw error;
      throw new BrokerFault(`${(error as Error).message}. Start ${replicas} JetStream nodes, or lower nats.replicas.`);
    }
    if (lacksRoomOnCluster(js.socket, error)) refuseRisks([placementRisk(stream, error)], acceptRisks);
    else if (!refusedWith(causeOf(error), Code.notClustered, ...NO_ROOM)) throw error;
    return create(1);
  }
}

/** Whether a request for three replicas failed for lack of nodes or storage, on what is known to be a cluster. */
export function lacksRoomOnCluster(socket: NatsSocket, error: unknown): boolean {
  const isCluster = socket.isClusterMember;
  return refusedWith(causeOf(error), ...(isCluster ? NO_ROOM : [Code.noPeers]));
}

/** Throws for a stream that can lose messages. Its replicas are judged apart. */
export function checkStream(socket: NatsSocket, info: StreamInfo): void {
  const flaws = flawsOf(info);
  if (flaws.length > 0) throw new BrokerFault(flaws.map(({ text, fix }) => `${text} ${fix}`).join(' '));
  refuseRisks(versionRisks(socket, [info]), socket.settings.acceptRisks);
}

/** The settings by which a stream that somebody else created, or edited, loses what it has confirmed. */
export function flawsOf({ config }: StreamInfo): Finding[] {
  const { name, retention, storage } = config;
  const expected = STREAMS[name as Stream].retention;
  const flaws: Finding[] = [];
  if ((retention === 'interest') !== (expected === 'interest')) {
    flaws.push(
      problem('streams', `The stream ${name} has ${retention} retention, but needs ${expected}.`, DECLARE_ANEW),
    );
  }
  if (name === STATE) return flaws;
  if (storage !== 'file') {
    flaws.push(problem('persistence', `The stream ${name} is in memory, so a restart loses it.`, DECLARE_ANEW));
  }
  if ((config as { persist_mode?: string }).persist_mode === 'async') {
    const text = `The stream ${name} has the persist mode async, so a crash loses confirmed messages.`;
    flaws.push(problem('persistence', text, DECLARE_ANEW));
  }
  const limits = droppingLimitsOf(config);
  if (limits.length > 0) {
    const text = `The stream ${name} drops confirmed messages by its ${limits.join(' and ')}.`;
    const fix = `Remove that with nats stream edit ${name}. A size limit may stay, with the discard policy new.`;
    flaws.push(problem('eviction', text, fix));
  }
  return flaws;
}

function droppingLimitsOf(config: StreamInfo['config']): string[] {
  const { name, discard, discard_new_per_subject: refusesPerSubject } = config;
  const drops = {
    max_age: config.max_age > 0,
    max_msgs: config.max_msgs > 0 && discard === 'old',
    max_bytes: config.max_bytes > 0 && discard === 'old',
    // In the store, a key's new value replaces the old one by this limit.
    max_msgs_per_subject: config.max_msgs_per_subject > 0 && !refusesPerSubject && name !== STORE,
    // It deletes the consumer of a group whose workers are away, and that group's messages with it.
    inactive_threshold: name === GROUPS && Boolean(config.consumer_limits?.inactive_threshold),
  };
  return Object.entries(drops).flatMap(([limit, isDropping]) => (isDropping ? [limit] : []));
}
