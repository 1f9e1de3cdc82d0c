import { NestFactory } from '@nestjs/core';
import { ProtobunnyModule, ProtobunnyService } from 'nestjs-protobunny';
import { moduleOf } from '../support/plain-nest.js';

/** An app in this process that only publishes, and keeps its warnings. */
export async function startProducer(options) {
  const warnings = [];
  const keep = (text) => warnings.push(`${new Date().toISOString()} The publisher: ${text}\n`);
  const logger = { log: () => undefined, warn: keep, error: keep };
  const module = moduleOf({ imports: [ProtobunnyModule.forRoot(options)] });
  const app = await NestFactory.createApplicationContext(module, { logger, abortOnError: false });
  return { bunny: app.get(ProtobunnyService), output: () => warnings.join(''), close: () => app.close() };
}
