// One replica with the handlers of one scenario.
import { NestFactory } from '@nestjs/core';
import { ProtobunnyModule, ProtobunnyService } from 'nestjs-protobunny';
import { Ledger } from '../faults/ledger.js';
import { controllerOf, moduleOf } from '../support/plain-nest.js';
import { SCENARIOS } from './scenarios/index.js';
import { now } from './stage.js';

const { options, ledgerPath, place, scenario } = JSON.parse(process.argv[2]);
const ledger = new Ledger(ledgerPath);
const replica = {
  place,
  record: (entry) => ledger.add({ ...entry, place, pid: process.pid, at: now() }),
  bunny: () => app.get(ProtobunnyService),
};
const { handlers, optionsOf } = SCENARIOS[scenario];

const imports = [ProtobunnyModule.forRoot({ ...options, ...optionsOf?.(replica) })];
const app = await NestFactory.createMicroservice(
  moduleOf({ imports, controllers: [controllerOf(handlers(replica))] }),
  {
    ...ProtobunnyModule.microservice(),
    logger: ['warn', 'error'],
  },
);
app.enableShutdownHooks();
await app.listen();
console.log('ready');
