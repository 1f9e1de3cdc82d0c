// What the page asks of the store of jobs.
import type { AppBus } from '../../features/index.js';
import { JOB_STATES } from '../../features/jobs/job.js';
import { escapeControls, stringifyJson, type JsonValue } from '../../message/index.js';
import type { JobRecord, SetCounts, SetRecord } from '../../store/jobs.js';
import { show } from '../../util/text.js';
import { isJobQueue, openIn, scanJobs, showJob, type AnyJobQueue } from '../jobs.js';
import { MAX_CHARACTERS, PAGE_SIZE, preview, previewText } from './preview.js';
import type { JobPage, JobPreview, SetPage, SetPreview } from './protocol.js';
import { oneStep, required, storeLink, wholeNumber, type Change, type Request } from './query.js';
import { Refusal } from './responses.js';

/** An open page keeps reading its list, so a list of large jobs ends early. */
const PAGE_BYTES = 4 * 1024 * 1024;
const ROW_CHARACTERS = 200;

export async function planCancelJob(request: Request): Promise<Change> {
  const [queue, id] = [await jobQueueIn(request), required(request.query, 'id')];
  return { link: storeLink(request.bus), work: oneStep(() => queue.cancelJob(id)) };
}

export async function planReplayJob(request: Request): Promise<Change> {
  const [queue, id] = [await jobQueueIn(request), required(request.query, 'id')];
  return { link: storeLink(request.bus), work: oneStep(async () => (await queue.replayDeadLetters([id])) > 0) };
}

export async function planCancelSet({ bus, query }: Request): Promise<Change> {
  const id = required(query, 'id');
  return { link: storeLink(bus), work: oneStep(() => bus.jobs.sets.cancel(id)) };
}

/** The newest first. */
export async function jobPage(request: Request): Promise<JobPage> {
  const [{ bus, query }, queue] = [request, await jobQueueIn(request)];
  if (query.has('id')) {
    const record = await queue.getRecord(required(query, 'id'));
    return { jobs: record ? [previewOf(bus, queue, record, ROW_CHARACTERS)] : [] };
  }
  const state = JOB_STATES.find((each) => each === query.get('state'));
  if (query.has('state') && !state) throw new Refusal(400, `The state must be one of ${JOB_STATES.join(', ')}.`);
  const listing = { state, key: query.get('key') ?? undefined, after: wholeNumber(query, 'after') };
  const jobs: JobPreview[] = [];
  let [bytes, last] = [0, 0];
  for await (const record of scanJobs(bus, queue, { ...listing, isNewestFirst: true })) {
    if (jobs.length === PAGE_SIZE || bytes >= PAGE_BYTES) return { jobs, next: last };
    jobs.push(previewOf(bus, queue, record, ROW_CHARACTERS));
    bytes += record.body.length + (record.progress?.length ?? 0) + (record.reply?.length ?? 0);
    last = record.number;
  }
  return { jobs };
}

export async function oneJob(request: Request): Promise<{ job?: JobPreview }> {
  const [{ bus, query }, queue] = [request, await jobQueueIn(request)];
  const record = await queue.getRecord(required(query, 'id'));
  if (!record) return {};
  const set = record.set === undefined ? undefined : await bus.jobs.sets.get(record.set);
  const related = { set: set && countsOf(set), afterSet: record.joined && countsOf(record.joined) };
  return { job: { ...previewOf(bus, queue, record, MAX_CHARACTERS), ...related } };
}

export async function setPage({ bus: { jobs }, query }: Request): Promise<SetPage> {
  const found = query.has('id') ? [await jobs.sets.get(required(query, 'id'))] : await jobs.sets.list(PAGE_SIZE + 1);
  const previewOfSet = (set: SetRecord): SetPage['sets'][number] => ({
    ...countsOf(set),
    createdAt: set.createdAt,
    endedAt: set.endedAt,
  });
  return {
    sets: found.slice(0, PAGE_SIZE).flatMap((set) => (set ? previewOfSet(set) : [])),
    hasMore: found.length > PAGE_SIZE,
  };
}

function previewOf(bus: AppBus, { type }: AnyJobQueue, record: JobRecord, most: number): JobPreview {
  const job = showJob(bus, type, record);
  const valueOf = (stored: string | undefined, read: () => JsonValue | undefined): string | undefined =>
    stored && preview({ length: Buffer.byteLength(stored) }, () => escapeControls(stringifyJson(read())), most);
  return {
    ...job.facts,
    createdAt: record.createdAt,
    dueAt: record.dueAt,
    startedAt: record.startedAt,
    endedAt: record.endedAt,
    label: escapeControls(record.id),
    key: job.facts.key && previewText(job.facts.key, most),
    error: job.facts.error && previewText(job.facts.error, most),
    message: preview(record.body, () => job.message.text(), most),
    progress: valueOf(record.progress, () => job.progress()),
    reply: valueOf(record.reply, () => job.reply()),
  };
}

function countsOf(set: SetCounts): SetPreview {
  const { id, total, succeeded, failed, cancelled } = set;
  return { id, label: escapeControls(id), total, succeeded, failed, cancelled, open: openIn(set) };
}

export async function jobQueueIn(request: Request): Promise<AnyJobQueue> {
  const queue = await request.queue();
  if (!isJobQueue(queue)) throw new Refusal(404, `There is no job queue named ${show(queue.name)}.`);
  if (request.query.has('key') && queue.type.$schema.key === undefined)
    throw new Refusal(400, `${queue.name} has no keys.`);
  return queue;
}
