// A worker that appends a line to a ledger file for each message that it finishes.
import { openSync, writeSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { NestFactory } from '@nestjs/core';
import { OnMessage, ProtobunnyModule } from 'nestjs-protobunny';
import { main } from '../../sample/dist/generated/index.js';
import { controllerOf, moduleOf, withContext } from '../support/plain-nest.js';

const { options, ledger } = JSON.parse(process.argv[2]);
const file = openSync(ledger, 'a');

/** Fails the first attempt at every tenth message, so that retries are under way at each fault. */
function handler(queue, failsOnce) {
  return async ({ content }, { attempt }) => {
    await sleep(5 + Math.random() * 20);
    if (failsOnce && attempt === 1 && content.endsWith('7')) throw new Error('a planned failure');
    // Written at once, since the process may be killed at any moment.
    writeSync(file, `${queue} ${content}\n`);
  };
}

const retry = { attempts: 2, delay: 300 };
const controller = controllerOf({
  task: [withContext(OnMessage(main.tasks.TaskMessage, { retry })), handler('task', true)],
  billing: [withContext(OnMessage(main.MyMessage, { group: 'billing', retry })), handler('billing', true)],
  audit: [withContext(OnMessage(main.MyMessage, { group: 'audit' })), handler('audit', false)],
});

const app = await NestFactory.createMicroservice(
  moduleOf({ imports: [ProtobunnyModule.forRoot(options)], controllers: [controller] }),
  { ...ProtobunnyModule.microservice(), logger: ['warn', 'error'] },
);
app.enableShutdownHooks();
await app.listen();
console.log('ready');
