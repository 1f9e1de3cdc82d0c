import { EventEmitter } from 'node:events';
import type { Channel, Message } from 'amqplib';
import { ConsumerChannel } from '../../../lib/backends/rabbitmq/consumer-channel.js';
import type { Delivery } from '../../../lib/transport/connection.js';

// Only RabbitMQ 4.3 and later keep a consumer that they have cancelled, so a scripted channel stands in for it.
describe('a consumer that RabbitMQ cancels over an overdue ack', () => {
  it('is cancelled from this side once, before its deliveries are given back', async () => {
    const sent: string[] = [];
    let ownTag = '';
    let push!: (message: Message | null) => void;
    const channel = Object.assign(new EventEmitter(), {
      prefetch: () => Promise.resolve(),
      consume: (_queue: string, onMessage: typeof push, { consumerTag }) => {
        [push, ownTag] = [onMessage, consumerTag];
        return Promise.resolve({ consumerTag });
      },
      cancel: (tag: string) => Promise.resolve(sent.push(`cancel ${tag}`)),
      nack: ({ fields }: Message) => sent.push(`nack ${fields.deliveryTag}`),
    });
    const held: Delivery[] = [];
    const causes: string[] = [];
    const consumers = new ConsumerChannel(
      channel as unknown as Channel,
      () => true,
      () => undefined,
    );
    const intake = await consumers.consume({
      queue: 'shop.tasks.Pack',
      prefetch: 1,
      receiver: {
        deliver: (delivery) => held.push(delivery),
        lost: (cause) => {
          causes.push(cause.message);
          for (const delivery of held) delivery.release();
        },
      },
    });

    push({ content: Buffer.from('slow'), fields: { deliveryTag: 1 }, properties: {} } as Message);
    push(null);
    await intake.stop();

    expect(sent).toEqual([`cancel ${ownTag}`, 'nack 1']);
    expect(causes).toEqual([expect.stringContaining('consumer_timeout')]);
  });
});
