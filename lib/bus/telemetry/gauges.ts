import type * as Api from '@opentelemetry/api';
import type { Queue } from '../../transports/connection.js';
import type { OutboxStats } from '../../transports/outbox.js';
import { within } from '../link/waiting.js';
import type { ProtobunnyQueueStats } from '../queue-stats.js';

/** A broker that hangs must not hold up the app's other metrics. */
const COLLECT_TIMEOUT = 5_000;
const QUEUES_AT_ONCE = 8;

const QUEUE_GAUGES: Record<keyof ProtobunnyQueueStats, [unit: string, description: string]> = {
  waiting: ['{message}', 'Messages that are ready for a worker'],
  delayed: ['{message}', 'Messages that wait for a delay or a retry'],
  running: ['{message}', 'Messages in the hands of workers'],
  dead: ['{message}', 'Dead letters'],
  consumers: ['{consumer}', 'Handlers that work on the queue, in all processes'],
  paused: ['{queue}', '1 while the queue is paused'],
};

/** Asks the broker only when the metrics are collected. What it cannot tell is left out, and never reported as 0. */
export function observeQueues(
  meter: Api.Meter,
  queues: () => Queue[],
  attributesOf: (queue: Queue) => Api.Attributes,
  statsOf: (queue: Queue) => Promise<ProtobunnyQueueStats> | undefined,
): void {
  const gauges = new Map(
    Object.entries(QUEUE_GAUGES).map(([name, [unit, description]]) => [
      name as keyof ProtobunnyQueueStats,
      meter.createObservableGauge(`protobunny.queue.${name}`, { unit, description }),
    ]),
  );
  const collect = async (result: Api.BatchObservableResult): Promise<void> => {
    const left = queues();
    const observeEach = async (): Promise<void> => {
      for (let queue; (queue = left.pop());) {
        const stats = await statsOf(queue)?.catch(() => undefined);
        for (const [name, gauge] of gauges) {
          if (stats?.[name] !== undefined) result.observe(gauge, Number(stats[name]), attributesOf(queue));
        }
      }
    };
    await within(COLLECT_TIMEOUT, Promise.all(Array.from({ length: QUEUES_AT_ONCE }, observeEach)));
    left.length = 0;
  };
  meter.addBatchObservableCallback(collect, [...gauges.values()]);
}

export function observeOutbox(
  meter: Api.Meter,
  attributes: Api.Attributes,
  stats: () => OutboxStats | undefined,
): void {
  const gauge = (name: keyof OutboxStats, unit: string, description: string, scale = 1): void =>
    meter.createObservableGauge(`protobunny.outbox.${name}`, { unit, description }).addCallback((result) => {
      const latest = stats();
      if (latest) result.observe(latest[name] * scale, attributes);
    });
  gauge('waiting', '{message}', 'Committed messages that the broker does not have yet');
  gauge('age', 's', 'The age of the oldest of them', 1 / 1000);
  gauge('refused', '{message}', 'Messages that the broker will not take as they are');
}
