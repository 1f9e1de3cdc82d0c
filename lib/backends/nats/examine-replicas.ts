import type { PeerInfo, StreamInfo } from '@nats-io/jetstream';
import { errorText } from '../../util/error-text.js';
import { ok, problem, unchecked, warning, type Finding } from '../../transport/findings.js';
import type { Risk } from '../../transport/risks.js';
import type { JetStream } from './jetstream.js';
import { HELD, nanos, PROBE, QUEUES, STATE } from './names.js';
import { isOnCluster, placementRisk } from './risks.js';
import { DEFAULT_REPLICAS, lacksRoomOnCluster } from './streams.js';

export const START_MOST = 'Start more than half of the nodes.';
const MAX_SILENCE = nanos(5_000);
/** Some accounts require a size. */
const PROBE_BYTES = 1024;
const NEEDED_BY_WORKERS = [QUEUES, HELD, STATE];

export async function examineReplicas(
  js: JetStream,
  streams: readonly StreamInfo[],
): Promise<{ findings: Finding[]; risks: Risk[] }> {
  const { socket } = js;
  const short = namesOf(streams, ({ config }) => config.num_replicas < DEFAULT_REPLICAS);
  const isCluster = streams.some(isOnCluster) || (streams.length === 0 && socket.isClusterMember);
  if (!isCluster) {
    const alone = warning('replicas', 'Work stops with this one node.', 'Run a cluster of three nodes.');
    return { findings: streams.length > 0 ? [alone] : [], risks: [] };
  }
  const findings = examineNodes(streams);
  const isComplete = NEEDED_BY_WORKERS.every((name) => streams.some(({ config }) => config.name === name));
  try {
    if (short || !isComplete) await tryThreeCopies(js);
  } catch (error) {
    if (lacksRoomOnCluster(socket, error)) return { findings, risks: [placementRisk(short || 'a new stream', error)] };
    const text = `A test stream with three replicas failed: ${errorText(error)}`;
    return { findings: [unchecked('replicas', text, 'The app finds out when it starts.'), ...findings], risks: [] };
  }
  const count = short
    ? warning(
        'replicas',
        `One node takes messages with it, for lack of replicas of ${short}.`,
        'Start the app without nats.replicas, and it adds them.',
      )
    : ok('replicas', 'Each stream has three replicas or more.');
  return { findings: [count, ...findings], risks: [] };
}

/** No request tells an account how many nodes there are, so this creates an empty stream and deletes it again. */
async function tryThreeCopies(js: JetStream): Promise<void> {
  const remove = (): Promise<unknown> => js.find(`STREAM.DELETE.${PROBE}`);
  // This also shows the right to delete it, before there is anything to leave behind.
  await remove();
  await js.call(`STREAM.CREATE.${PROBE}`, { name: PROBE, max_bytes: PROBE_BYTES, num_replicas: DEFAULT_REPLICAS });
  await remove();
}

function examineNodes(streams: readonly StreamInfo[]): Finding[] {
  const stopped = namesOf(streams, ({ cluster }) => Boolean(cluster?.replicas?.length && !cluster.leader));
  if (stopped) return [problem('replicas', `Work has stopped, for lack of a leader of ${stopped}.`, START_MOST)];
  // A busy replica is at times not current either. `active` is 0 for one that its leader has never heard from.
  const isDown = ({ current, offline, active }: PeerInfo): boolean =>
    !current && (offline || active === 0 || active > MAX_SILENCE);
  const down = new Set(
    streams.flatMap(({ cluster }) => cluster?.replicas?.filter(isDown) ?? []).map(({ name }) => name),
  );
  if (down.size === 0) return [];
  return [
    warning('replicas', `The replicas on ${[...down].join(', ')} are down.`, 'Start them before another node stops.'),
  ];
}

function namesOf(streams: readonly StreamInfo[], isSo: (info: StreamInfo) => boolean): string {
  return streams
    .filter(isSo)
    .map(({ config }) => config.name)
    .join(', ');
}
