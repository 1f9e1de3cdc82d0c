// The whole sample in one process: it sends a broadcast and three tasks, runs the shop, and exits.
import { NestFactory } from '@nestjs/core';
import { ProtobunnyModule, ProtobunnyService } from 'nestjs-protobunny';
import { AppModule } from './app.module.js';
import { TaskMessage } from './generated/main/tasks/index.js';
import { TestMessage } from './generated/tests/index.js';
import { Journal } from './journal.js';
import { Checkout } from './shop/checkout.js';
import { runShop } from './shop/demo.js';

process.env.PROTOBUNNY_BACKEND ||= 'memory';

const app = await NestFactory.createMicroservice(AppModule, {
  ...ProtobunnyModule.microservice(),
  logger: ['error', 'warn'],
});
await app.listen();

const bunny = app.get(ProtobunnyService);
const journal = app.get(Journal);
journal.write('backend', process.env.PROTOBUNNY_BACKEND);
const traffic = await bunny.subscribeLogger(({ topic }, text) => journal.write('traffic', `${topic} ${text}`));

await bunny.publish(new TestMessage({ content: 'hello', number: 9007199254740993n, data: { any: ['json'] } }));
await journal.waitFor('result', 1);

await bunny.publishMany(
  ['crop', 'resize', 'blur'].map(
    (content, index) => new TaskMessage({ content, weights: [0.5, index], bbox: [0n, 0n, 640n, 480n] }),
  ),
);
await journal.waitFor('news', 3);
// The broadcast, its result, three tasks and three pieces of news.
await journal.waitFor('traffic', 8);
// The shop's few lines would be lost among its traffic.
await traffic.unsubscribe();

console.log();
await runShop(app.get(Checkout), journal);

await app.close();
