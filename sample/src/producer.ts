// An HTTP app that only publishes, so it needs nothing from the library here.
import { Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { ProtobunnyModule } from 'nestjs-protobunny';
import { TasksController } from './tasks.controller.js';

@Module({ imports: [ProtobunnyModule.forRoot({ prefix: 'acme' })], controllers: [TasksController] })
class ProducerModule {}

const app = await NestFactory.create(ProducerModule);
app.enableShutdownHooks();
await app.listen(process.env.PORT ?? 3000, '127.0.0.1');
console.log(`POST tasks to ${await app.getUrl()}/tasks`);
