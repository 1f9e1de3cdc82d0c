import type { StreamInfo } from '@nats-io/jetstream';
import { BrokerFault } from '../broker-fault.js';
import { Code, Refusal, refusedWith } from './faults.js';
import { STATE, STREAMS, type Stream } from './names.js';
import type { NatsSocket } from './socket.js';

export const DEFAULT_REPLICAS = 3;
/** It holds only a lock. */
const MAX_STATE_BYTES = 1024 * 1024;

/** Creates a stream with the replicas that were asked for, or else with three wherever the server can place them. */
export async function createStream(
  { settings }: NatsSocket,
  stream: Stream,
  create: (config: object) => Promise<StreamInfo>,
): Promise<StreamInfo> {
  const { replicas, maxBytes } = settings.nats;
  const limit = maxBytes && {
    max_bytes: stream === STATE ? Math.min(maxBytes, MAX_STATE_BYTES) : maxBytes,
    discard: 'new',
  };
  const config = { name: stream, storage: 'file', ...STREAMS[stream], ...limit };
  try {
    // Also through a server that is in no cluster itself, as it may be a leaf node of one.
    return await create({ ...config, num_replicas: replicas ?? DEFAULT_REPLICAS });
  } catch (error) {
    const cause = error instanceof BrokerFault ? error.cause : error;
    if (refusedWith(cause, Code.streamNameInUse) || !(cause instanceof Refusal)) throw error;
    if (replicas === undefined) return create({ ...config, num_replicas: 1 });
    if (!refusedWith(cause, Code.noPeers, Code.noResources, Code.notClustered)) throw error;
    throw new BrokerFault(`${(error as Error).message}. Start ${replicas} JetStream nodes, or lower nats.replicas.`);
  }
}

/** Throws for a stream that cannot be used, and warns of one that can lose messages. */
export function checkStream(socket: NatsSocket, stream: Stream, { config }: StreamInfo): void {
  const { retention, num_replicas } = config;
  const expected = STREAMS[stream].retention;
  if ((retention === 'interest') !== (expected === 'interest')) {
    throw new BrokerFault(
      `The stream ${stream} has ${retention} retention, but needs ${expected}. Drain and delete it, so that it can be declared anew.`,
    );
  }
  if (dropsMessages(config)) {
    socket.warnOnce(
      `The stream ${stream} has a limit that drops unfinished messages. Remove it, or set its discard policy to new.`,
    );
  }
  if (num_replicas > 1 && socket.version.startsWith('2.9.')) {
    socket.warnOnce(
      'A cluster of NATS 2.9 can lose confirmed messages when a node is killed. Upgrade to 2.10 or later.',
    );
  }
  const wanted = socket.settings.nats.replicas ?? (socket.isClustered ? DEFAULT_REPLICAS : 1);
  if (num_replicas < wanted) {
    socket.warnOnce(
      `The stream ${stream} has ${num_replicas} of ${wanted} replicas, so it may stop when one node does. ` +
        `Set nats.replicas to accept that, or once all nodes are up, run: nats stream edit ${stream} --replicas ${wanted}`,
    );
  }
}

/** Whether a stream of queues has a limit that removes what no worker has finished. */
export function dropsMessages(config: StreamInfo['config']): boolean {
  const { name, max_age, max_msgs, max_bytes, max_msgs_per_subject, discard } = config;
  if (STREAMS[name as Stream].retention === 'limits') return false;
  return max_age > 0 || max_msgs_per_subject > 0 || (discard === 'old' && (max_msgs > 0 || max_bytes > 0));
}
