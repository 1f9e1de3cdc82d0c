import { Duplex } from 'node:stream';
import type { MqttClient } from 'mqtt';
import { BrokerFault } from '../../transport/broker-fault.js';
import { within } from '../../util/waiting.js';
import { postponeKeepalive, socketOf, takeMessages } from './driver-internals.js';

const DELIVERY_TIMEOUT = 5_000;
const CONNACK = [0x20, 3, 0, 0, 0];
const PUBACK = 0x40;
/** At QoS 1, on the topic `t`, with no properties and no body. */
const publishFrame = (id: number): number[] => [0x32, 6, 0, 1, 0x74, 0, id, 0];

/**
 * Plays a broker to the driver, in memory, and refuses one that does not behave as driver-internals.ts expects.
 * One that acknowledged by itself would lose the tasks of every worker that dies, and nothing else would show it.
 */
export async function checkDriver(Client: typeof MqttClient): Promise<void> {
  const frameTypes: number[] = [];
  const stream = new Duplex({
    read: () => undefined,
    write: (chunk: Buffer, _, done) => {
      frameTypes.push(chunk[0]!);
      done();
    },
  });
  const client = new Client(() => stream, { protocolVersion: 5, reconnectPeriod: 0, clientId: 'check' });
  try {
    const secondMessage = new Promise<void>((resolve, reject) => {
      client.on('error', reject);
      takeMessages(client, ({ messageId }, readOn) => (messageId === 1 ? readOn() : resolve()));
      stream.push(Buffer.from([...CONNACK, ...publishFrame(1), ...publishFrame(2)]));
    });
    if (!(await within(DELIVERY_TIMEOUT, secondMessage))) throw new Error('it delivers no message');
    await new Promise((resolve) => setImmediate(resolve));
    if (frameTypes.includes(PUBACK)) throw new Error('it acknowledges messages by itself');
    if (socketOf(client) !== stream) throw new Error('it hides its socket');
    postponeKeepalive(client);
  } catch (cause) {
    const problem = `The installed release of the mqtt package cannot be used: ${(cause as Error).message}`;
    throw new BrokerFault(`${problem}. Install mqtt@5.17.`, { cause });
  } finally {
    client.end(true);
  }
}
