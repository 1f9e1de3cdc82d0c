// The queues under the prefix that the schema does not lead to, such as that of a renamed type.
import { GROUP_NAME } from '../config/option-rules.js';
import type { AppBus } from '../features/index.js';
import type { Queue } from '../transport/connection.js';
import { deadLaneOf } from '../transport/dead-lane.js';
import { DROPPED_QUEUE } from '../transport/dropped.js';
import { parseQueueName, queueName } from '../transport/queue-name.js';
import { isResultTopic } from '../transport/topic-pattern.js';
import { errorText } from '../util/error-text.js';
import { within } from '../util/waiting.js';
import { DroppedQueue } from './dropped-queue.js';
import { isJobQueue } from './jobs.js';
import { queueNamed, type AnyQueue } from './typed-queues.js';

/** Why a queue is shown though no type of the schema has it. Its counts and dead letters work as any queue's. */
interface Stray {
  /**
   * `untyped`: the schema lacks its type. `dropped`: it is RabbitMQ's `protobunny-dlq`, whose dead letters are the
   * prefix's messages in it, and a replay sends each back to its own queue.
   */
  readonly kind: 'untyped' | 'dropped';
  /** Plain text for people: what it is, and how to get its messages back. */
  readonly advice: string;
}

export interface QueueListing {
  readonly strays: readonly AnyQueue[];
  /** The listed groups of known types. A group that has only dead letters left is found in no other way. */
  readonly typed: readonly AnyQueue[];
  /** Why the broker's own list is missing or incomplete. */
  readonly gap?: string | undefined;
}

interface Recent {
  listing: QueueListing;
  running?: Promise<void> | undefined;
  nextAt: number;
}

/** The library's own topics, which hold no message of the app. */
const OWN_TOPIC = /^_(solo\.|schedules$)/;
const TOPIC = /^[\w-]+(\.[\w-]+)*$/;
const COUNTED_AT_ONCE = 16;
/** The pause after a repeated listing, as a multiple of the time that it took. */
const REST_FACTOR = 20;
/** After this time, the caller of a repeated listing gets the one before. */
const LONGEST_WAIT = 2_000;

const strays = new WeakMap<AnyQueue, Stray>();
const recent = new WeakMap<AppBus, Recent>();
const droppedQueues = new WeakMap<AppBus, AnyQueue>();

/** `undefined` for a queue of a known type. */
export function strayOf(queue: AnyQueue): Stray | undefined {
  return strays.get(queue);
}

/** Asks the broker, the store and the lock for names, and counts each that has no type. */
export async function listQueues(bus: AppBus, groups: readonly string[]): Promise<QueueListing> {
  const [{ listed, gap }, noted = [], jobTopics] = await Promise.all([
    listOnBroker(bus),
    bus.queueNotes?.names(),
    topicsOfJobs(bus),
  ]);
  const guessed = bus.formerTopics.flatMap((topic): Queue[] => [
    { topic },
    ...groups.map((group) => ({ topic, group })),
  ]);
  const found = listed ?? [...noted.map(parseQueueName), ...guessed];
  const names = [...new Set(found.map(({ topic, group }) => queueName({ topic, group })))];
  const candidates = [
    ...names.flatMap((name) => untyped(bus, name, false) ?? []),
    ...jobTopics.flatMap((topic) => untyped(bus, topic, true) ?? []),
  ];
  const typed = names.filter((name) => name.includes('@')).flatMap((name) => queueNamed(bus, name) ?? []);
  return { strays: [...(await thoseThatHold(candidates)), ...(await droppedIfAny(bus))], typed, gap };
}

/** Like `listQueues`, for a caller that repeats it: a slow listing runs seldom, and nobody waits long for it. */
export async function recentListing(bus: AppBus, groups: readonly string[]): Promise<QueueListing> {
  if (!recent.has(bus)) recent.set(bus, { listing: { strays: [], typed: [] }, nextAt: 0 });
  const state = recent.get(bus)!;
  const start = performance.now();
  if (state.running || start < state.nextAt) return state.listing;
  state.running = listQueues(bus, groups)
    .then((listing) => {
      state.listing = listing;
      state.nextAt = performance.now() + (performance.now() - start) * REST_FACTOR;
    })
    .finally(() => (state.running = undefined));
  await within(LONGEST_WAIT, state.running);
  return state.listing;
}

/** Why the latest repeated listing may lack a queue. */
export function recentGap(bus: AppBus): string | undefined {
  return recent.get(bus)?.listing.gap;
}

/** The stray queue with this whole name, if it holds anything or a repeated listing still shows it. It needs no listing. */
export async function findStray(bus: AppBus, name: string): Promise<AnyQueue | undefined> {
  if (name === DROPPED_QUEUE) return dropped(bus);
  const shown = recent.get(bus)?.listing.strays.find((queue) => queue.name === name);
  if (shown || !bus.link.isConnected) return shown;
  const mayHoldJobs = bus.store.holdsJobs && bus.store.link!.isConnected && !name.includes('@');
  const candidates = [untyped(bus, name, false) ?? [], (mayHoldJobs && untyped(bus, name, true)) || []];
  return (await thoseThatHold(candidates.flat()))[0];
}

/** Whether `findStray` has to ask for this name. */
export function canBeStray(bus: AppBus, name: string): boolean {
  return name === DROPPED_QUEUE || isUnderPrefix(bus, name);
}

function isUnderPrefix({ settings: { prefix } }: AppBus, name: string): boolean {
  const { topic, group } = parseQueueName(name);
  const start = prefix && `${prefix}.`;
  if (queueName({ topic, group }) !== name || !topic.startsWith(start) || !TOPIC.test(topic)) return false;
  // Without a prefix, the library's own names lie beside the app's.
  if (OWN_TOPIC.test(topic.slice(start.length)) || (!prefix && topic.startsWith('protobunny-'))) return false;
  // Python keeps results in a stream of their own, which is no queue.
  return group === undefined ? !isResultTopic(topic) : GROUP_NAME.test(group);
}

/** `undefined` where a known type has this queue, on the broker or in the store as `holdsJobs` says. */
function untyped(bus: AppBus, name: string, holdsJobs: boolean): AnyQueue | undefined {
  if (!isUnderPrefix(bus, name)) return undefined;
  const typed = queueNamed(bus, name);
  if (typed && isJobQueue(typed) === holdsJobs) return undefined;
  const queue = bus.untypedQueue(parseQueueName(name), holdsJobs);
  const advice = `The schema has no type for this queue. If it was renamed, run protobunny queue move ${name} <Type>`;
  strays.set(queue, { kind: 'untyped', advice });
  return queue;
}

/** Only RabbitMQ has it. One handle serves all calls, as it remembers its count. */
function dropped(bus: AppBus): AnyQueue | undefined {
  if (bus.settings.backend !== 'rabbitmq') return undefined;
  if (!droppedQueues.has(bus)) {
    const queue = new DroppedQueue(bus);
    const advice =
      'RabbitMQ took these out of their queues, or a Python worker rejected them. Mend the cause, such as a policy, ' +
      `and send them back with protobunny dead replay ${DROPPED_QUEUE}`;
    strays.set(queue, { kind: 'dropped', advice });
    droppedQueues.set(bus, queue);
  }
  return droppedQueues.get(bus);
}

/** Its node may be down, and the other queues must still be listed. `doctor` reports that failure. */
async function droppedIfAny(bus: AppBus): Promise<AnyQueue[]> {
  const queue = dropped(bus);
  return queue && (await holdsAnything(queue).catch(() => false)) ? [queue] : [];
}

/** A user may have no right to list, and must still see the queues of the schema. */
async function listOnBroker({ link, settings }: AppBus): Promise<{ listed?: Queue[]; gap?: string }> {
  return link.callUntimed('Listing the queues', async (connection) => {
    try {
      const listed = await deadLaneOf(connection)?.queues?.(settings.prefix);
      if (!listed) return { gap: `The ${settings.backend} backend cannot list its queues.` };
      return connection.inspection ? { listed } : { listed, gap: 'This broker lists only queues with dead letters.' };
    } catch (error) {
      return { gap: `The queues cannot be listed. ${errorText(error)}` };
    }
  });
}

async function topicsOfJobs(bus: AppBus): Promise<string[]> {
  if (!bus.store.holdsJobs || !bus.store.link!.isConnected) return [];
  return bus.store.callJobs('The job queues', (store) => store.queues());
}

async function thoseThatHold(queues: readonly AnyQueue[]): Promise<AnyQueue[]> {
  const holding: AnyQueue[] = [];
  for (let start = 0; start < queues.length; start += COUNTED_AT_ONCE) {
    const some = queues.slice(start, start + COUNTED_AT_ONCE);
    const answers = await Promise.all(some.map(holdsAnything));
    holding.push(...some.filter((_, index) => answers[index]));
  }
  return holding;
}

async function holdsAnything(queue: AnyQueue): Promise<boolean> {
  const { waiting, delayed, running, dead } = await queue.getStats();
  if (waiting || delayed || running || dead) return true;
  // A broker that counts waiting messages leaves out `dead` only while letters are being read, so it has some.
  // Any other broker must be asked for them.
  return dead === undefined && (waiting !== undefined || (await queue.getDeadLetterCount()) > 0);
}
