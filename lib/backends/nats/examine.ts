import type { StreamInfo } from '@nats-io/jetstream';
import {
  attempt,
  failure,
  mebibytes,
  ok,
  problem,
  unchecked,
  usage,
  warning,
  type Finding,
} from '../../transport/findings.js';
import type { Risk } from '../../transport/risks.js';
import { readTier, type Tier } from './account.js';
import { examineReplicas, START_MOST } from './examine-replicas.js';
import { Code, refusedWith } from './faults.js';
import type { JetStream } from './jetstream.js';
import { STATE, STREAM_NAMES, Subject, TASK_ROOT, TASKS } from './names.js';
import { COPY_MARKS, Mark, pack } from './packets.js';
import { versionRisks } from './risks.js';
import type { NatsSocket } from './socket.js';
import { DEFAULT_REPLICAS, flawsOf } from './streams.js';

export async function examineNats(js: JetStream): Promise<{ findings: Finding[]; risks: Risk[] }> {
  const { socket } = js;
  let risks = versionRisks(socket);
  const findings = [
    ok('version', `NATS ${socket.version}.`),
    ok('limits', `A message may have ${mebibytes(socket.maxPayload ?? 0)}.`),
    await attempt('permissions', 'The user may publish tasks, retries and acks.', () => tryPublishing(socket)),
  ];
  try {
    const account = await readTier(js, socket.settings.nats.replicas ?? DEFAULT_REPLICAS);
    const found = await Promise.all(STREAM_NAMES.map((name) => js.streamInfo(name)));
    const streams = found.filter((info) => info !== undefined);
    const replicas = await examineReplicas(js, streams);
    risks = [...versionRisks(socket, streams), ...replicas.risks];
    findings.push(
      await attempt('permissions', 'The user may declare queues and pull from them.', () => tryDeclaring(js)),
      await examineStorage(js, streams),
      ...examineAccount(account, found.length - streams.length),
      ...examineStreams(streams),
      ...replicas.findings,
    );
  } catch (error) {
    const isStopped = refusedWith(error, Code.unavailable);
    findings.push(
      isStopped ? problem('jetstream', 'JetStream has no leader.', START_MOST) : failure('jetstream', error),
    );
  }
  findings.push(
    unchecked(
      'persistence',
      'NATS tells neither its store_dir nor its sync_interval.',
      'To survive a reboot, set store_dir: the default is a temporary directory. ' +
        'To survive a power cut, use replicas, or set sync_interval to always.',
    ),
  );
  return { findings, risks };
}

/** A stream refuses a message that names another stream, so nothing is stored. */
async function tryPublishing(socket: NatsSocket): Promise<void> {
  const headers = pack({ body: new Uint8Array() }, { ...COPY_MARKS, [Mark.stream]: 'none' });
  const task = TASK_ROOT + [socket.settings.prefix, 'doctor'].filter(Boolean).join('.');
  for (const subject of [task, Subject.nowhere, '$JS.ACK.doctor']) {
    socket.send(subject, undefined, headers);
    await socket.sync(subject);
  }
}

/** The server checks the permission first, and then drops a request that is not JSON. */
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

function examineAccount({ storage, streams, limits }: Tier, missing: number): Finding[] {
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

function examineStreams(streams: readonly StreamInfo[]): Finding[] {
  if (streams.length === 0)
    return [unchecked('streams', 'The app has created no stream yet.', 'Run this again once it has started.')];
  const flaws = streams.flatMap(flawsOf);
  const passed = [
    ok('persistence', 'The streams are on disk.'),
    ok('eviction', 'No stream drops unfinished messages.'),
  ];
  return [
    ...flaws,
    ...passed.filter(({ check }) => !flaws.some((flaw) => flaw.check === check)),
    ...streams.map(examineSize).filter(({ level }) => level !== 'ok'),
  ];
}

function examineSize({ config: { name, max_bytes }, state: { bytes } }: StreamInfo): Finding {
  const text = `${name} holds ${mebibytes(bytes)} of ${mebibytes(max_bytes)}.`;
  return usage(bytes, max_bytes, text, 'Let workers catch up, or raise max_bytes.');
}
