import type * as Api from '@opentelemetry/api';
import type { Queue } from '../../transport/connection.js';
import type { OutboxStats } from '../../transport/outbox.js';
import { within } from '../../util/waiting.js';
import type { ProtobunnyQueueStats } from '../../bus/queues/protobunny-queue.js';

/** A broker that hangs must not hold up the app's other metrics. */
const COLLECT_TIMEOUT = 5_000;
const QUEUES_AT_ONCE = 8;

/** `undefined` while the broker is away. */
export type StatsOf = (queue: Queue) => Promise<ProtobunnyQueueStats> | undefined;

const QUEUE_GAUGES: Record<keyof ProtobunnyQueueStats, [unit: string, description: string]> = {
  waiting: ['{message}', 'Messages that are ready for a worker'],
  delayed: ['{message}', 'Messages that wait for a delay or a retry'],
  running: ['{message}', 'Messages in the hands of workers'],
  dead: ['{message}', 'Dead letters'],
  consumers: ['{consumer}', 'Handlers that work on the queue, in all processes'],
  paused: ['{queue}', '1 while the queue is paused'],
};

/**
 * Asks the broker only when the metrics are collected, and leaves out what it cannot tell. The SDK repeats the last
 * value of a gauge that is left out, so `up` tells whether the others are fresh.
 */
export function observeQueues(
  meter: Api.Meter,
  queues: () => Queue[],
  attributesOf: (queue: Queue) => Api.Attributes,
  statsOf: StatsOf,
): void {
  const gauges = new Map(
    Object.entries(QUEUE_GAUGES).map(([name, [unit, description]]) => [
      name as keyof ProtobunnyQueueStats,
      meter.createObservableGauge(`protobunny.queue.${name}`, { unit, description }),
    ]),
  );
  const up = meter.createObservableGauge('protobunny.queue.up', {
    unit: '{queue}',
    description: "1 if the broker answered this time, and 0 if the queue's other gauges are out of date",
  });
  const collect = async (result: Api.BatchObservableResult): Promise<void> => {
    const all = queues();
    const answers = await askEach(all, statsOf);
    for (const queue of all) {
      const [stats, attributes] = [answers.get(queue), attributesOf(queue)];
      result.observe(up, stats ? 1 : 0, attributes);
      for (const [name, gauge] of gauges) {
        if (stats?.[name] !== undefined) result.observe(gauge, Number(stats[name]), attributes);
      }
    }
  };
  meter.addBatchObservableCallback(collect, [...gauges.values(), up]);
}

/** The answers that come in time. */
async function askEach(
  queues: readonly Queue[],
  statsOf: StatsOf,
): Promise<Map<Queue, ProtobunnyQueueStats | undefined>> {
  const [left, answers] = [[...queues], new Map<Queue, ProtobunnyQueueStats | undefined>()];
  const askInTurn = async (): Promise<void> => {
    for (let queue; (queue = left.pop());) answers.set(queue, await statsOf(queue)?.catch(() => undefined));
  };
  await within(COLLECT_TIMEOUT, Promise.all(Array.from({ length: QUEUES_AT_ONCE }, askInTurn)));
  left.length = 0;
  return answers;
}

export function observeOutbox(
  meter: Api.Meter,
  attributes: Api.Attributes,
  stats: () => OutboxStats | undefined,
): void {
  const gauge = (name: keyof OutboxStats, unit: string, description: string, scale = 1): void =>
    meter.createObservableGauge(`protobunny.outbox.${name}`, { unit, description }).addCallback((result) => {
      const latest = stats();
      if (latest) result.observe((latest[name] ?? 0) * scale, attributes);
    });
  gauge('waiting', '{message}', 'Committed messages that the broker does not have yet');
  gauge('age', 's', 'The age of the oldest of them', 1 / 1000);
  gauge('refused', '{message}', 'Messages that the broker will not take as they are');
  gauge('stranded', '{message}', 'Messages for another broker, which no app forwards');
  meter
    .createObservableGauge('protobunny.outbox.up', {
      unit: '{outbox}',
      description: "1 while the database answers, and 0 if the outbox's other gauges are out of date",
    })
    .addCallback((result) => result.observe(stats() ? 1 : 0, attributes));
}
