import type { Channel, ChannelModel } from 'amqplib';
import { newId } from '../../util/new-id.js';
import { attempt, ok, unchecked, warning, type Finding } from '../findings.js';
import type { ChannelPool } from './channel-pool.js';
import { HANDS_ON_SAFELY } from './delays.js';
import { DEAD_LETTER_EXCHANGE, TOPIC_EXCHANGE } from './names.js';
import { CLASSIC, defaultsToQuorum, isAtLeast, PROBE_LIFETIME } from './queue-types.js';

/** The settings that only `rabbitmqctl` or the management API can read. */
const BY_HAND = [
  unchecked(
    'eviction',
    'AMQP does not show policies.',
    'Run rabbitmqctl list_policies, and keep length limits that drop, TTLs and expiry off these queues.',
  ),
  unchecked(
    'limits',
    'AMQP does not show consumer_timeout, max_message_size or max-queues.',
    'Run rabbitmqctl environment and list_vhost_limits. consumer_timeout must exceed your longest handler.',
  ),
];

export async function examineRabbitmq(model: ChannelModel, pool: ChannelPool, prefix: string): Promise<Finding[]> {
  const version = `RabbitMQ ${model.connection.serverProperties.version}.`;
  const withQueue = (name: string, type: object, use?: (channel: Channel) => Promise<unknown>): Promise<void> =>
    pool.run(async (channel) => {
      await channel.assertQueue(name, {
        expires: PROBE_LIFETIME,
        deadLetterExchange: DEAD_LETTER_EXCHANGE,
        arguments: type,
      });
      await use?.(channel);
      await channel.deleteQueue(name);
    });
  const name = [prefix, `doctor-${newId()}`].filter(Boolean).join('.');
  return [
    isAtLeast(model, '3.10')
      ? ok('version', version)
      : warning('version', `${version} Delays and retries need 3.10.`, 'Upgrade it.'),
    ok('persistence', 'Queues are durable, and a task is confirmed once it is stored.'),
    (await defaultsToQuorum(model, pool))
      ? ok(
          'replicas',
          "The virtual host's queues are quorum queues. Set rabbitmq.queueType to match, which lifts their delivery limit.",
        )
      : unchecked(
          'replicas',
          'New queues are classic, and so on one node. AMQP does not tell whether there are more.',
          "On a cluster, set rabbitmq: { queueType: 'quorum' }.",
        ),
    await attempt('permissions', "The user may declare, bind and read the prefix's queues.", () =>
      withQueue(name, CLASSIC, (channel) =>
        channel.bindQueue(name, TOPIC_EXCHANGE, `_reply.${newId()}`).then(() => channel.get(name)),
      ),
    ),
    await attempt('delays', 'The queues for delays and retries can be declared.', () =>
      withQueue(`protobunny-probe.${newId()}`, HANDS_ON_SAFELY),
    ),
    ...BY_HAND,
  ];
}
