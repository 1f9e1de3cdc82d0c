// An app on the built library that is sent SIGTERM, or closes itself, while a handler runs.
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { NestFactory } from '@nestjs/core';
import { OnMessage, ProtobunnyModule, ProtobunnyService } from 'nestjs-protobunny';
import { main } from '../../../sample/dist/generated/index.js';
import { controllerOf, moduleOf } from '../../support/plain-nest.js';

const [kind, ending] = process.argv.slice(2);
const announce = async (content) => {
  await app.get(ProtobunnyService).publish(new main.MyMessage({ content }));
  console.log(content);
};

async function work() {
  const closing = ending === 'SIGTERM' ? once(process, 'SIGTERM') : undefined;
  console.log('started');
  if (!closing) void app.close();
  await closing;
  await sleep(200);
  await announce('finished');
}

const AppModule = moduleOf({
  imports: [ProtobunnyModule.forRoot()],
  controllers: [controllerOf({ work: [OnMessage(main.tasks.TaskMessage), work] })],
  providers: [{ provide: 'pool', useValue: { onModuleDestroy: () => announce('destroyed') } }],
});

const logger = ['warn', 'error'];
const app =
  kind === 'standalone'
    ? await NestFactory.createMicroservice(AppModule, { ...ProtobunnyModule.microservice(), logger })
    : await NestFactory.create(AppModule, { logger });
app.enableShutdownHooks();
if (kind === 'standalone') {
  await app.listen();
} else {
  app.connectMicroservice(ProtobunnyModule.microservice());
  await app.startAllMicroservices();
  await app.listen(0, '127.0.0.1');
}
await app.get(ProtobunnyService).publish(new main.tasks.TaskMessage());
