// A worker that writes each run of a handler to the ledger.
import { setTimeout as sleep } from 'node:timers/promises';
import { NestFactory } from '@nestjs/core';
import { OnMessage, ProtobunnyModule } from 'nestjs-protobunny';
import { controllerOf, moduleOf, withContext } from '../support/plain-nest.js';
import { Ledger } from './ledger.js';
import { Broadcast, Task } from './queues.js';

const { options, ledgerPath, hangs } = JSON.parse(process.argv[2]);
const ledger = new Ledger(ledgerPath);

/** Fails the first attempt at some messages, so that retries are under way at each fault. */
function handler(queue, failsOnce) {
  return async ({ content }, { attempt, messageId }) => {
    const record = (outcome) => ledger.add({ queue, number: content, id: messageId, outcome, at: Date.now() });
    if (hangs) return new Promise(() => record('held'));
    await sleep(5 + Math.random() * 20);
    const fails = failsOnce && attempt === 1 && content.endsWith('7');
    record(fails ? 'failed' : 'done');
    if (fails) throw new Error('a planned failure');
  };
}

const retry = { attempts: 2, delay: 300 };
const controller = controllerOf({
  task: [withContext(OnMessage(Task, { retry })), handler('task', true)],
  billing: [withContext(OnMessage(Broadcast, { group: 'billing', retry })), handler('billing', true)],
  audit: [withContext(OnMessage(Broadcast, { group: 'audit' })), handler('audit', false)],
});

const app = await NestFactory.createMicroservice(
  moduleOf({ imports: [ProtobunnyModule.forRoot(options)], controllers: [controller] }),
  { ...ProtobunnyModule.microservice(), logger: ['warn', 'error'] },
);
app.enableShutdownHooks();
await app.listen();
console.log('ready');
