import { jetstream, jetstreamManager } from '@nats-io/jetstream';
import { connect, createInbox } from '@nats-io/transport-node';
import { oncePerTurn, plainCodec, replyBoard } from '../workload.js';

/** A core publish with a reply subject for the stream's answer. `jetstream.publish` has a third of its speed. */
function storing(client, subject) {
  const [inbox, waiting] = [createInbox(), new Map()];
  const callback = (_, answer) => {
    const n = Number(answer.subject.slice(inbox.length + 1));
    const { error } = answer.json();
    if (error) throw new Error(error.description);
    waiting.get(n)();
    waiting.delete(n);
  };
  client.subscribe(`${inbox}.*`, { callback });
  return (n, body) => {
    client.publish(subject, body, { reply: `${inbox}.${n}` });
    return new Promise((resolve) => waiting.set(n, resolve));
  };
}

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
    const manager = await jetstreamManager(client);
    await manager.streams.add({ name, subjects: [name], retention: 'workqueue' });
    await manager.consumers.add(name, { durable_name: name, ack_policy: 'explicit' });
    const callback = (message) => void work(message).then(() => message.ack());
    await (await jetstream(client).consumers.get(name, name)).consume({ max_messages: concurrency, callback });
    const store = storing(client, name);
    send = (n) => store(n, encode(n));
  } else {
    client.subscribe(name, { callback: (_, message) => void work(message) });
    const flush = oncePerTurn(() => client.flush());
    send = (n) => {
      client.publish(name, encode(n));
      return measure === 'round trip' ? undefined : flush();
    };
  }
  await client.flush();
  return { send, request: (n) => (void send(n), replies.expect(n)) };
}
