import type { StreamInfo } from '@nats-io/jetstream';
import { errorText, withoutFullStop } from '../../util/error-text.js';
import type { Risk } from '../../transport/risks.js';
import { SAFE_BROKERS } from '../safe-brokers.js';
import type { NatsSocket } from './socket.js';

/** Before 2.10 a killed node has cost single messages, and from 2.10.20 to 2.10.22 whole streams. */
const LOSING_VERSIONS = /^2\.(\d\.|10\.2[0-2]\b)/;

const NATS_REPLICAS = { name: 'nats-replicas', safeBroker: SAFE_BROKERS.nats } as const;

/** A server that is in no cluster may still name one after itself. */
export function isOnCluster({ cluster }: StreamInfo): boolean {
  return Boolean(cluster?.name) && cluster!.name !== cluster!.leader;
}

/** Through a leaf node, the cluster's version is unknown. But a stream's info has a timestamp only from 2.10 on. */
export function versionRisks(socket: NatsSocket, streams: readonly StreamInfo[] = []): Risk[] {
  const isKnown = socket.runsJetStream && socket.isClusterMember;
  const isLosing = isKnown
    ? LOSING_VERSIONS.test(socket.version)
    : streams.some((info) => isOnCluster(info) && info.ts === undefined);
  if (!isLosing) return [];
  const loss = `A cluster of NATS ${isKnown ? socket.version : '2.9'} can lose confirmed messages when a node is killed.`;
  return [{ ...NATS_REPLICAS, loss, fix: 'Upgrade to 2.10.23 or later.' }];
}

/** `cause` is the server's answer to a request for the replicas. */
export function placementRisk(subject: string, cause: unknown): Risk {
  return {
    ...NATS_REPLICAS,
    loss:
      `The NATS cluster does not keep three copies of ${subject}, so confirmed messages would be lost with one node ` +
      `(${withoutFullStop(errorText(cause))}).`,
    fix: 'Start three JetStream nodes, with room in the account for three copies.',
  };
}
