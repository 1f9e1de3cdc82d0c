// A worker that dies on the task "poison", while the others are still running.
import { setTimeout as sleep } from 'node:timers/promises';
import { NestFactory } from '@nestjs/core';
import { OnMessage, ProtobunnyModule } from 'nestjs-protobunny';
import { main } from '../../../../sample/dist/generated/index.js';
import { controllerOf, moduleOf } from '../../../support/plain-nest.js';

async function work(task) {
  await sleep(task.content === 'poison' ? 150 : 600);
  if (task.content === 'poison') process.kill(process.pid, 'SIGKILL');
  return task.makeResult();
}

const module = moduleOf({
  imports: [ProtobunnyModule.forRoot({ maxRedeliveries: 2, lease: 2_000 })],
  controllers: [controllerOf({ work: [OnMessage(main.tasks.TaskMessage), work] })],
});
const app = await NestFactory.createMicroservice(module, { ...ProtobunnyModule.microservice(), logger: false });
app.enableShutdownHooks();
await app.listen();
