import type { Channel, ChannelModel } from 'amqplib';
import { BrokerFault } from '../../transport/broker-fault.js';
import type { Topology } from './topology.js';

const STEP = 500;
/** If no message comes for this long, somebody else has taken the rest. */
const IDLE_TIMEOUT = 5_000;

/** Removes the `count` oldest messages of a queue. They are the counted ones only while nobody else has taken any. */
export async function* purgeOldest(
  model: ChannelModel,
  topology: Topology,
  queue: string,
  count: number,
): AsyncIterable<number> {
  const channel = await model.createChannel();
  let open = true;
  const onClosed = (): void => void (open = false);
  channel.on('error', onClosed).on('close', onClosed);
  try {
    let { messageCount, consumerCount } = await channel.checkQueue(queue);
    for (let left = count; left > 0;) {
      if (consumerCount > 0 || messageCount < left) {
        throw new BrokerFault(
          'its messages were taken since the count, and RabbitMQ cannot tell the rest from newer ones. Count again.',
        );
      }
      const removed = await removeSome(channel, queue, Math.min(left, STEP));
      await topology.awaitAcks();
      yield removed;
      left -= removed;
      ({ messageCount, consumerCount } = await channel.checkQueue(queue));
    }
  } finally {
    if (open) await channel.close();
  }
}

/** The prefetch keeps the broker from sending more than `count`, and the acks follow only once the consumer has ended. */
async function removeSome(channel: Channel, queue: string, count: number): Promise<number> {
  let [received, end] = [0, (): void => undefined];
  const ended = new Promise<void>((resolve) => (end = resolve));
  const idle = setTimeout(end, IDLE_TIMEOUT).unref();
  await channel.prefetch(count);
  const { consumerTag } = await channel.consume(queue, (message) => {
    idle.refresh();
    if (!message || ++received === count) end();
  });
  await ended;
  await channel.cancel(consumerTag);
  clearTimeout(idle);
  channel.ackAll();
  return received;
}
