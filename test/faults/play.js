import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { NestFactory } from '@nestjs/core';
import { ProtobunnyModule, ProtobunnyService } from 'nestjs-protobunny';
import { moduleOf } from '../support/plain-nest.js';
import { startProxy } from '../support/proxy.js';
import { uniquePrefix } from '../support/until.js';
import { findDeadLetters } from './dead-letters.js';
import { Fleet } from './fleet.js';
import { Ledger } from './ledger.js';
import { LEASE } from './scenarios.js';
import { PATIENCE, PUBLISH_TIMEOUT, Traffic } from './traffic.js';

const WARM_UP = 200;
/** Where losses are allowed, the wait for the last messages usually runs out. */
const PATIENCE_WITH_LOSSES = 8_000;

/** Plays a scenario. Resolves to the apps' log, and the evidence for the checks or the error that broke it off. */
export async function play(scenario, broker, variant) {
  const directory = mkdtempSync(join(tmpdir(), 'protobunny-faults-'));
  const ledger = new Ledger(join(directory, 'ledger'));
  const proxy = await startProxy();
  const options = {
    ...variant,
    url: proxy.urlFor(broker.url),
    prefix: uniquePrefix(),
    lease: LEASE,
    publishTimeout: PUBLISH_TIMEOUT,
    connectTimeout: 120_000,
  };
  const fleet = new Fleet(3, options, ledger.path);
  const warnings = [];
  const keep = (text) => warnings.push(`The publisher: ${text}\n`);
  const logger = { log: () => undefined, warn: keep, error: keep };
  const log = () => fleet.output + warnings.join('');
  let producer;
  try {
    await fleet.start();
    const module = moduleOf({ imports: [ProtobunnyModule.forRoot(options)] });
    producer = await NestFactory.createApplicationContext(module, { logger, abortOnError: false });
    const bunny = producer.get(ProtobunnyService);
    const traffic = new Traffic(bunny, ledger, broker.backend !== 'mqtt');
    const stage = { broker, bunny, fleet, ledger, proxy, traffic };

    // RabbitMQ 3.10 can lose a quorum queue that is about a second old in a crash: see docs/brokers/rabbitmq.md.
    await traffic.sendUpTo(WARM_UP);
    await traffic.settle();
    await sleep(2_000);

    const observed = await scenario.act(stage);
    await traffic.settle(scenario.allows(broker.backend).losses ? PATIENCE_WITH_LOSSES : PATIENCE);
    await fleet.stop('SIGTERM');
    const deadLetters = await findDeadLetters(stage);
    const evidence = { ...observed, publishes: traffic.publishes, runs: ledger.read(), deadLetters };
    return { evidence, log: log() };
  } catch (error) {
    return { error, log: log() };
  } finally {
    await fleet.stop('SIGKILL');
    await producer?.close();
    await proxy.close();
    ledger.close();
    rmSync(directory, { recursive: true });
  }
}
