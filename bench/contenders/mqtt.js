import mqtt from 'mqtt';
import { plainCodec, replyBoard } from '../workload.js';

/** MQTT.js acknowledges on receipt: its only way to wait for a handler takes one message at a time. */
export async function start(spec, handle) {
  const { url, name, measure } = spec;
  const [{ encode, numberIn }, replies, replyTo] = [plainCodec(spec), replyBoard(), `${name}/replies`];
  const session = { clientId: name, clean: false, properties: { sessionExpiryInterval: 600, receiveMaximum: 1000 } };
  const producer = await mqtt.connectAsync(url, { protocolVersion: 5 });
  const worker = await mqtt.connectAsync(url, { protocolVersion: 5, ...session });
  for (const { stream } of [producer, worker]) stream.setNoDelay(true);
  worker.on('message', async (_, body) => {
    await handle(numberIn(body));
    if (measure === 'round trip') worker.publish(replyTo, body, { qos: 1 });
  });
  producer.on('message', (_, body) => replies.answer(numberIn(body)));
  await worker.subscribeAsync(`$share/workers/${name}`, { qos: 1 });
  await producer.subscribeAsync(replyTo, { qos: 1 });
  const send = (n) => producer.publishAsync(name, encode(n), { qos: 1 });
  return { send, request: (n) => (void send(n), replies.expect(n)) };
}
