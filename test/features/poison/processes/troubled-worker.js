// A worker for the tasks of fixtures that it loads itself. It prints a line for each run, and the mode says what it does.
import { NestFactory } from '@nestjs/core';
import { OnMessage, ProtobunnyModule, ProtobunnyService } from 'nestjs-protobunny';
import { loadMessages } from '../../../../dist/esm/codegen/index.js';
import { controllerOf, moduleOf } from '../../../support/plain-nest.js';

const { options, mode } = JSON.parse(process.argv[2]);
const { kitchen, shop } = loadMessages({ includeDirectories: ['test/fixtures/proto'] });

function block({ id }) {
  console.log(`ran ${id}`);
  if (id === 'last') return;
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 5_000);
  if (mode === 'blocks and fails') throw new Error('failed after all');
}

const methods = mode.startsWith('blocks')
  ? { block: [OnMessage(shop.tasks.Pack), block] }
  : { grow: [OnMessage(kitchen.Tree, { group: 'g' }), ({ userId }) => console.log(`ran ${userId}`)] };
const module = moduleOf({ imports: [ProtobunnyModule.forRoot(options)], controllers: [controllerOf(methods)] });
const app = await NestFactory.createMicroservice(module, {
  ...ProtobunnyModule.microservice(),
  logger: ['warn', 'error'],
});
await app.listen();
console.log('ready');

process.stdin.on('data', async () => {
  const letters = await app.get(ProtobunnyService).getQueue(kitchen.Tree, 'g').getDeadLetters();
  for (const letter of letters)
    console.log(`letter with ${letter.message?.children.length} children: ${letter.reason}`);
  console.log('listed');
});
