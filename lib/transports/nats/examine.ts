import type { PeerInfo, StreamInfo } from '@nats-io/jetstream';
import { attempt, failure, mebibytes, ok, problem, unchecked, usage, warning, type Finding } from '../findings.js';
import { Code, refusedWith } from './faults.js';
import type { JetStream } from './jetstream.js';
import { nanos, STATE, STREAMS, Subject, TASK_ROOT, TASKS, type Stream } from './names.js';
import { Mark, pack } from './packets.js';
import type { NatsSocket } from './socket.js';
import { DEFAULT_REPLICAS, dropsMessages } from './streams.js';

const START_MOST = 'Start more than half of the nodes.';
const MAX_SILENCE = nanos(5_000);

interface Account {
  readonly storage: number;
  readonly streams: number;
  readonly limits: {
    readonly max_storage: number;
    readonly max_streams: number;
    readonly max_bytes_required?: boolean;
  };
}

export async function examineNats(js: JetStream): Promise<Finding[]> {
  const { socket } = js;
  const findings = [
    socket.isClustered && socket.version.startsWith('2.9.')
      ? problem(
          'version',
          `A cluster of NATS ${socket.version} can lose confirmed messages when a node is killed.`,
          'Upgrade to 2.10 or later.',
        )
      : ok('version', `NATS ${socket.version}.`),
    ok('limits', `A message may have ${mebibytes(socket.maxPayload ?? 0)}.`),
    await attempt('permissions', 'The user may publish tasks, retries and acks.', () => tryPublishing(socket)),
  ];
  try {
    const account = await js.call<Account>('INFO');
    const names = Object.keys(STREAMS) as Stream[];
    const streams = (await Promise.all(names.map((name) => js.streamInfo(name)))).filter((info) => info !== undefined);
    findings.push(
      await attempt('permissions', 'The user may declare queues and pull from them.', () => tryDeclaring(js)),
      await examineStorage(js, streams),
      ...examineAccount(account, names.length - streams.length),
      ...examineStreams(streams, socket),
    );
  } catch (error) {
    const isStopped = refusedWith(error, Code.unavailable);
    findings.push(
      isStopped ? problem('jetstream', 'JetStream has no leader.', START_MOST) : failure('jetstream', error),
    );
  }
  return [
    ...findings,
    unchecked(
      'persistence',
      'NATS does not tell its sync_interval.',
      'To survive a power cut, use replicas, or set it to always.',
    ),
  ];
}

/** A stream refuses a message that names another stream, so nothing is stored. */
async function tryPublishing(socket: NatsSocket): Promise<void> {
  const headers = pack({ body: new Uint8Array() }, { [Mark.copy]: '1', [Mark.stream]: 'none' });
  const task = TASK_ROOT + [socket.settings.prefix, 'doctor'].filter(Boolean).join('.');
  for (const subject of [task, Subject.nowhere, '$JS.ACK.doctor']) {
    socket.send(subject, undefined, headers);
    await socket.sync(subject);
  }
}

/** The server checks the right first, and then drops a request that is not JSON. */
async function tryDeclaring(js: JetStream): Promise<void> {
  const operations = [`CONSUMER.DURABLE.CREATE.${TASKS}.doctor`, `CONSUMER.MSG.NEXT.${TASKS}.doctor`];
  if (!(await js.streamInfo(TASKS))) operations.push(`STREAM.CREATE.${TASKS}`);
  for (const operation of operations) {
    js.tell(operation, '{');
    await js.socket.sync(js.api + operation);
  }
}

/** The server does not tell its own limit, so this stores an empty message where that expires within seconds. */
async function examineStorage(js: JetStream, streams: readonly StreamInfo[]): Promise<Finding> {
  if (!streams.some(({ config }) => config.name === STATE)) {
    const fix = 'Run this again once a worker has started, or see nats server report jetstream.';
    return unchecked('limits', 'NATS does not tell whether the server has storage left.', fix);
  }
  try {
    await js.store(STATE, Subject.probe);
    return ok('limits', 'The server has storage left.');
  } catch (error) {
    if (!refusedWith(error, Code.noResources)) return failure('limits', error);
    return problem('limits', 'The server has no storage left.', 'Raise max_file_store, or let workers catch up.');
  }
}

function examineAccount({ storage, streams, limits }: Account, missing: number): Finding[] {
  const { max_storage: maxStorage, max_streams: maxStreams } = limits;
  const used = `The account stores ${mebibytes(storage)}${maxStorage > 0 ? ` of ${mebibytes(maxStorage)}` : ''}.`;
  const findings = [usage(storage, maxStorage, used, 'Raise its limit.')];
  if (maxStreams > 0 && streams + missing > maxStreams) {
    findings.push(
      warning(
        'limits',
        `The account allows ${maxStreams} streams, and the library may need ${streams + missing}.`,
        'Raise max_streams.',
      ),
    );
  }
  if (limits.max_bytes_required && missing > 0) {
    findings.push(
      warning('limits', 'The account requires a size for each new stream.', 'Set nats.maxBytes in the app.'),
    );
  }
  return findings;
}

function examineStreams(streams: readonly StreamInfo[], socket: NatsSocket): Finding[] {
  if (streams.length === 0)
    return [unchecked('streams', 'The app has created no stream yet.', 'Run this again once it has started.')];
  const inMemory = namesOf(streams, ({ config }) => config.storage !== 'file' && config.name !== STATE);
  const dropping = namesOf(streams, ({ config }) => dropsMessages(config));
  const single = namesOf(streams, ({ config }) => config.num_replicas < DEFAULT_REPLICAS);
  const replicate = socket.isClustered ? 'Run nats stream edit <name> --replicas 3.' : 'Run a cluster of three nodes.';
  return [
    inMemory
      ? problem(
          'persistence',
          `A restart loses what is in ${inMemory}.`,
          'Drain and delete it, so that it is declared anew, on disk.',
        )
      : ok('persistence', 'The streams are on disk.'),
    dropping
      ? problem(
          'eviction',
          `A limit drops unfinished messages of ${dropping}.`,
          'Remove it, or set the discard policy to new.',
        )
      : ok('eviction', 'No stream drops unfinished messages.'),
    single
      ? warning('replicas', `Work stops with one node, for lack of replicas of ${single}.`, replicate)
      : ok('replicas', 'Each stream has three replicas or more.'),
    ...examineNodes(streams),
    ...streams.map(examineSize).filter(({ level }) => level !== 'ok'),
  ];
}

function examineSize({ config: { name, max_bytes }, state: { bytes } }: StreamInfo): Finding {
  const text = `${name} holds ${mebibytes(bytes)} of ${mebibytes(max_bytes)}.`;
  return usage(bytes, max_bytes, text, 'Let workers catch up, or raise max_bytes.');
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
