import { BrokerFault } from '../../transport/broker-fault.js';
import { attempt, failure, mebibytes, ok, unchecked, warning, type Finding } from '../../transport/findings.js';
import { within } from '../../util/waiting.js';
import { NO_RETAINING } from './faults.js';
import { randomId, topicsToTry } from './names.js';
import { EMPTY_PACKET } from './packets.js';
import type { MqttSocket } from './socket.js';
import type { Subscriptions } from './subscriptions.js';

const GOOD_WINDOW = 1_000;
const ECHO_TIMEOUT = 5_000;
const MAY_READ_AND_WRITE =
  'The user may read and write under protobunny-queue/, protobunny-dead/ and protobunny-peers/. ' +
  'The app also needs protobunny/, which is not tried, as listeners would get the message.';

/** MQTT tells little beyond what the broker answers to a connect. */
export async function examineMqtt(socket: MqttSocket, subscriptions: Subscriptions): Promise<Finding[]> {
  const { maxPacketSize, receiveMaximum = 0xffff, canRetain } = socket;
  const window = `An app may have ${receiveMaximum} publishes unanswered.`;
  return [
    ok('version', 'MQTT 5, with QoS 1, shared subscriptions and subscription identifiers.'),
    receiveMaximum < GOOD_WINDOW
      ? warning('limits', window, `Set max_inflight_messages ${GOOD_WINDOW}.`)
      : ok('limits', window),
    ok(
      'limits',
      maxPacketSize ? `A message may have ${mebibytes(maxPacketSize)}.` : 'The broker names no largest message.',
    ),
    unchecked(
      'persistence',
      'MQTT does not tell whether sessions survive a restart, or how many messages each may keep.',
      'Check persistence, autosave_interval and max_queued_messages in mosquitto.conf.',
    ),
    unchecked(
      'sessions',
      "This command cannot see the app's mqtt.clientId. A worker without one refuses to start, unless it accepts mqtt-sessions.",
      'Give each replica that handles tasks or groups an mqtt.clientId of its own, which stays the same after a restart.',
    ),
    unchecked(
      'replicas',
      'MQTT does not tell whether the broker is replicated.',
      "See your broker's own tools. Mosquitto has no replicas.",
    ),
    ...(canRetain ? [] : [failure('dead letters', new BrokerFault(NO_RETAINING))]),
    await attempt('permissions', MAY_READ_AND_WRITE, () =>
      Promise.all(topicsToTry(randomId()).map((topic) => echo(topic, socket, subscriptions))),
    ),
  ];
}

/** Mosquitto grants any subscription, and then confirms and drops what the subscriber may not read. */
async function echo(topic: string, socket: MqttSocket, subscriptions: Subscriptions): Promise<void> {
  let onMessage!: () => void;
  const cameBack = new Promise<void>((resolve) => (onMessage = resolve));
  const subscription = subscriptions.add(topic, () => onMessage());
  try {
    await subscription.ready;
    await socket.publish(topic, EMPTY_PACKET);
    if (await within(ECHO_TIMEOUT, cameBack)) return;
    throw new BrokerFault(`A message on ${topic} did not come back. Allow reading ${topic.split('/')[0]}/#.`);
  } finally {
    await subscription.end();
  }
}
