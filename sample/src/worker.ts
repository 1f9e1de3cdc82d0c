// A worker process. Start as many as you like; SIGTERM or Ctrl+C lets running tasks finish.
import { NestFactory } from '@nestjs/core';
import { ProtobunnyModule } from 'nestjs-protobunny';
import { AppModule } from './app.module.js';

const worker = await NestFactory.createMicroservice(AppModule, ProtobunnyModule.microservice());
worker.enableShutdownHooks();
await worker.listen();
