import { Cluster, Redis } from 'ioredis';
import { oncePerTurn, plainCodec, replyBoard } from '../workload.js';

export async function start(spec, handle) {
  const { url, name, kind, concurrency = 10, measure } = spec;
  const [{ encode, numberIn }, replies, replyTo] = [plainCodec(spec), replyBoard(), `${name}:replies`];
  const open = (options) => (spec.isCluster ? new Cluster([url], options) : new Redis(url, options));
  // Pipelining raises the rate, but makes a lone command wait for the end of its turn.
  const producer = open({ enableAutoPipelining: kind !== 'task' && measure !== 'round trip' });
  const [worker, reader, listener] = [open(), open(), open()];
  const work = async (body) => {
    await handle(numberIn(body));
    if (measure === 'round trip') void worker.publish(replyTo, body);
  };

  async function readStream() {
    for (;;) {
      const options = ['COUNT', concurrency, 'BLOCK', 0, 'STREAMS', name, '>'];
      const [[, entries]] = await reader.xreadgroupBuffer('GROUP', 'workers', 'one', ...options);
      await Promise.all(entries.map(([, [, body]]) => work(body)));
      const ids = entries.map(([id]) => id);
      void worker
        .pipeline()
        .xack(name, 'workers', ...ids)
        .xdel(name, ...ids)
        .exec();
    }
  }

  if (kind === 'task') {
    await worker.xgroup('CREATE', name, 'workers', 0, 'MKSTREAM');
    void readStream();
  } else {
    await reader.on('messageBuffer', (_, body) => work(body)).subscribe(name);
  }
  await listener.on('messageBuffer', (_, body) => replies.answer(numberIn(body))).subscribe(replyTo);

  // One WAIT follows a turn's tasks, in the same round trip.
  let pipeline = producer.pipeline();
  async function store() {
    const sent = (spec.isAlone ? pipeline : pipeline.wait(1, 0)).exec();
    pipeline = producer.pipeline();
    const failure = (await sent).find(([error]) => error);
    if (failure) throw failure[0];
  }
  const stored = measure === 'round trip' ? store : oncePerTurn(store);
  const send = (n) =>
    kind === 'task' ? (pipeline.xadd(name, '*', 'body', encode(n)), stored()) : producer.publish(name, encode(n));
  return { send, request: (n) => (void send(n), replies.expect(n)) };
}
