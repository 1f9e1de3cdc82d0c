import { Module } from '@nestjs/common';
import { ProtobunnyModule } from 'nestjs-protobunny';
import * as messages from './generated/index.js';
import { Journal } from './journal.js';
import { SubscribersController } from './subscribers.controller.js';
import { WorkersController } from './workers.controller.js';

// The backend comes from PROTOBUNNY_BACKEND, and its address from RABBITMQ_URL, REDIS_URL, NATS_URL or MQTT_URL.
@Module({
  imports: [ProtobunnyModule.forRoot({ prefix: 'acme', messages })],
  controllers: [SubscribersController, WorkersController],
  providers: [Journal],
})
export class AppModule {}
