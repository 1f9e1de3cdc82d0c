import { randomUUID } from 'node:crypto';
import type { Channel } from 'amqplib';
import { errorText } from '../../util/error-text.js';
import { attempt, ok, unchecked, warning, type Finding } from '../../transport/findings.js';
import { findingOfRisk } from '../../transport/risks.js';
import type { ConnectionSettings } from '../built-in-settings.js';
import { REPLY_ROOT } from '../../transport/topic-pattern.js';
import type { ChannelPool } from './channel-pool.js';
import { levelName } from './delays.js';
import { sendTestDelay } from './examine-delays.js';
import { KEEP_EXPIRES_OFF } from './faults.js';
import { DEAD_LETTER_EXCHANGE, DEAD_LETTER_QUEUE, TOPIC_EXCHANGE } from './names.js';
import { CLASSIC, isAtLeast, PROBE_LIFETIME } from './queue-types.js';
import { delayRisks } from './risks.js';
import type { Sockets } from './sockets.js';
import type { Topology } from './topology.js';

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

export async function examineRabbitmq(
  sockets: Sockets,
  pool: ChannelPool,
  topology: Topology,
  settings: ConnectionSettings,
): Promise<Finding[]> {
  const model = sockets.consuming;
  const version = `RabbitMQ ${model.connection.serverProperties.version}.`;
  const name = [settings.prefix, `doctor-${randomUUID()}`].filter(Boolean).join('.');
  return [
    isAtLeast(model, '3.10')
      ? ok('version', version)
      : warning('version', `${version} Delays and retries need 3.10.`, 'Upgrade it.'),
    ok('persistence', 'Queues are durable, and a task is confirmed once it is stored.'),
    unchecked(
      'replicas',
      'New queues are quorum queues, with a copy on up to three nodes. AMQP shows neither nodes nor older queues.',
      'On a cluster, run rabbitmqctl list_queues name type members, and replace classic queues.',
    ),
    await attempt('permissions', "The user may declare, bind and read the prefix's queues.", () =>
      pool.run((channel) => tryPermissions(channel, name)),
    ),
    await examineDeadLetterQueue(pool),
    // Before the test, which declares levels again.
    ...(await findRemovedLevel(pool)),
    ...delayRisks(model, settings).map((risk) => findingOfRisk(risk, settings.acceptRisks)),
    await attempt('delays', 'A delayed message went out and came back.', () => sendTestDelay(sockets, pool, topology)),
    ...BY_HAND,
  ];
}

async function tryPermissions(channel: Channel, name: string): Promise<void> {
  await channel.assertQueue(name, {
    expires: PROBE_LIFETIME,
    deadLetterExchange: DEAD_LETTER_EXCHANGE,
    arguments: CLASSIC,
  });
  await channel.bindQueue(name, TOPIC_EXCHANGE, REPLY_ROOT + randomUUID());
  await channel.get(name);
  await channel.deleteQueue(name);
}

/** A level's exchange stays when a policy removes its queue. */
async function findRemovedLevel(pool: ChannelPool): Promise<Finding[]> {
  for (let level = 0; ; level++) {
    const name = levelName(level);
    if (!(await pool.hasExchange(name))) return [];
    if (await pool.findQueue(name)) continue;
    return [
      warning('dropped', `The queue ${name} is gone, with any delayed tasks and retries in it.`, KEEP_EXPIRES_OFF),
    ];
  }
}

/** What lands there is the trace of a policy that drops messages. */
async function examineDeadLetterQueue(pool: ChannelPool): Promise<Finding> {
  const check = 'dropped';
  try {
    const count = (await pool.findQueue(DEAD_LETTER_QUEUE))?.messageCount ?? 0;
    if (count === 0) return ok(check, `${DEAD_LETTER_QUEUE} is empty.`);
    return warning(
      check,
      `${DEAD_LETTER_QUEUE} has ${count}, which a Python worker rejected or the broker took out of a queue.`,
      `Run protobunny dead list ${DEAD_LETTER_QUEUE} for those of this prefix. The management page shows all.`,
    );
  } catch (error) {
    return unchecked(check, `${DEAD_LETTER_QUEUE} cannot be counted. ${errorText(error)}`, 'Then run this again.');
  }
}
