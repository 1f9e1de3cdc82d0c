import { jetstream, jetstreamManager } from '@nats-io/jetstream';
import { connect } from '@nats-io/transport-node';
import { plainCodec, replyBoard } from '../workload.js';

export async function start(spec, handle) {
  const { url, name, kind, concurrency = 10, measure } = spec;
  const [{ encode, numberIn }, replies, replyTo] = [plainCodec(spec), replyBoard(), `${name}.replies`];
  const client = await connect({ servers: url });
  const work = async ({ data }) => {
    await handle(numberIn(data));
    if (measure === 'round trip') client.publish(replyTo, data);
  };
  client.subscribe(replyTo, { callback: (_, { data }) => replies.answer(numberIn(data)) });

  let send;
  if (kind === 'task') {
    const [manager, streams] = [await jetstreamManager(client), jetstream(client, { timeout: 60_000 })];
    await manager.streams.add({ name, subjects: [name], retention: 'workqueue' });
    await manager.consumers.add(name, { durable_name: name, ack_policy: 'explicit' });
    const callback = (message) => void work(message).then(() => message.ack());
    await (await streams.consumers.get(name, name)).consume({ max_messages: concurrency, callback });
    send = (n) => streams.publish(name, encode(n));
  } else {
    client.subscribe(name, { callback: (_, message) => void work(message) });
    // One flush confirms all that was published in this turn of the event loop.
    let flushed;
    send = (n) => {
      client.publish(name, encode(n));
      if (measure === 'round trip') return undefined;
      return (flushed ??= new Promise(setImmediate).then(() => ((flushed = undefined), client.flush())));
    };
  }
  await client.flush();
  return { send, request: (n) => (void send(n), replies.expect(n)) };
}
