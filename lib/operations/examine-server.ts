import { randomBytes } from 'node:crypto';
import type { Link } from '../bus/link/link.js';
import { within } from '../util/waiting.js';
import { replyTopic } from '../bus/common/topics.js';
import type { Connection } from '../transport/connection.js';
import { attempt, failure, type ExaminedConnection, type Finding } from '../transport/findings.js';
import { findingOfRisk, risksOf, type RiskName } from '../transport/risks.js';

/** Long enough for a busy broker. It is below the command's own timeout, whose error would name no cause. */
const ECHO_TIMEOUT = 8_000;

/** Connects, and checks the server's settings and the user's rights. */
export async function examineServer(link: Link, accepted: readonly RiskName[]): Promise<Finding[]> {
  try {
    await link.connect();
  } catch (error) {
    return [failure('connection', error)];
  }
  const echo = await attempt('connection', 'A message went out and came back.', () =>
    link.call('A test message', 0, sendEcho),
  );
  const examining = link.callUntimed('Reading the settings', async (connection) => {
    const findings = await (connection as ExaminedConnection).examine();
    return [...risksOf(connection).map((risk) => findingOfRisk(risk, accepted)), ...findings];
  });
  return [echo, ...(await examining.catch((error: unknown) => [failure('settings', error)]))];
}

/** On a private topic, which no handler and no logger sees. */
async function sendEcho(connection: Connection): Promise<void> {
  const topic = replyTopic(randomBytes(16).toString('hex'))!;
  let onHeard!: () => void;
  const heard = new Promise<void>((resolve) => (onHeard = resolve));
  const intake = await connection.listen(topic, {
    deliver: (delivery) => {
      delivery.ack();
      onHeard();
    },
    lost: () => undefined,
  });
  const send = (): Promise<void> => connection.publish(topic, { body: new Uint8Array() }, true);
  // Twice, since a full RabbitMQ still takes a connection's first message.
  const isBack = await within(ECHO_TIMEOUT, Promise.all([heard, send().then(send)]));
  await intake.stop();
  if (!isBack)
    throw new Error(
      'it did not come back. Check that the broker has memory and disk left, and that the user may publish and subscribe.',
    );
}
