// An app on one build, through its public API only. It takes calls on stdin and reports on stdout, a JSON line each.
import { createInterface } from 'node:readline';
import { NestFactory } from '@nestjs/core';
import { moduleOf } from '../support/plain-nest.js';

const { ProtobunnyModule, ProtobunnyService, Result, shop } = await import(process.argv[2]);

const QUEUES = {
  tasks: { type: shop.tasks.Pack },
  group: { type: shop.Order, group: 'billing' },
  results: { type: shop.Payment, group: 'billing', ofResults: true },
};

let app, bunny;

const report = (line) => console.log(JSON.stringify(line));

function queueOf(queue) {
  const { type, group, ofResults } = QUEUES[queue];
  return ofResults ? bunny.getResultQueue(type, group) : bunny.getQueue(type, group);
}

function contentOf(payload) {
  if (!(payload instanceof Result)) return { body: payload?.toJSON() };
  const { source, returnCode, returnValue, error } = payload;
  return { body: source.toJSON(), result: { returnCode, returnValue, error } };
}

const calls = {
  async open(options) {
    const module = moduleOf({ imports: [ProtobunnyModule.forRoot(options)] });
    const logger = { log() {}, warn: console.error, error: (text) => console.error(text) };
    app = await NestFactory.createApplicationContext(module, { logger, abortOnError: false });
    bunny = app.get(ProtobunnyService);
  },

  close: () => app.close(),

  publish({ queue, body, result, ...options }) {
    const message = QUEUES[queue].type.fromJSON(body);
    return result ? bunny.publishResult(message.makeResult(result), options) : bunny.publish(message, options);
  },

  /** The handler fails the first `failures` attempts. It may also never end, or unsubscribe at its first message. */
  async work(queue, { failures = 0, hangs, once, ...options }) {
    const { type, group, ofResults } = QUEUES[queue];
    const handler = async (payload, { messageId: id, headers, correlationId, attempt }) => {
      if (once) await (await subscribing).unsubscribe();
      report({ run: { queue, ...contentOf(payload), headers, correlationId, id, attempt, at: Date.now() } });
      if (hangs) await new Promise(() => {});
      if (attempt <= failures) throw new Error(`Attempt ${attempt} failed: déjà vu`);
    };
    const subscribing = bunny[ofResults ? 'subscribeResults' : 'subscribe'](type, handler, { group, ...options });
    await subscribing;
  },

  /** A publish does not tell the id that it gave, but the logger sees it. */
  async log() {
    await bunny.subscribeLogger(({ messageId: id, correlationId }) => report({ logged: { id, correlationId } }));
  },

  count: (queue) => queueOf(queue).getMessageCount(),

  replay: (queue, ids) => queueOf(queue).replayDeadLetters(ids),

  async deadLetters(queue) {
    const letters = await queueOf(queue).getDeadLetters();
    return letters.map(({ message, body, id, topic, headers, correlationId, reason, attempts, failedAt }) => ({
      ...{ queue, ...contentOf(message), bytes: Buffer.from(body).toString('hex') },
      ...{ id, topic, headers, correlationId, reason, attempts, failedAt: failedAt.getTime() },
    }));
  },
};

for await (const line of createInterface({ input: process.stdin })) {
  const { number, name, args } = JSON.parse(line);
  try {
    report({ answer: { number, value: await calls[name](...args) } });
  } catch (error) {
    report({ answer: { number, error: error.stack } });
  }
}
// Stdin ends only if the run has died, and nobody else would stop this process.
process.exit(1);
