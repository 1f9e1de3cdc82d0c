import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Catch } from '@nestjs/common';
import { APP_FILTER, NestFactory } from '@nestjs/core';
import { loadMessages } from '../../dist/esm/codegen/index.js';
import { OnBatch, OnMessage, ProtobunnyModule, ProtobunnyService } from '../../dist/esm/index.js';
import { controllerOf, moduleOf } from '../../test/support/plain-nest.js';
import { fieldsMaker, PROTO } from '../workload.js';

export const { bench } = loadMessages({ includeDirectories: [PROTO] });

/** No MQTT broker passes, and a benchmark's worker never restarts. */
const acceptRisks = ['mqtt-delivery', 'mqtt-sessions'];

/** Handlers on further task types, which get no traffic. */
function idleHandlers(count) {
  const directory = mkdtempSync(join(tmpdir(), 'protobunny-bench-'));
  const names = Array.from({ length: count }, (_, index) => `Idle${index}`);
  const source = `syntax = "proto3"; package idle.tasks; ${names.map((name) => `message ${name} {}`).join('\n')}`;
  writeFileSync(join(directory, 'idle.proto'), source);
  const { tasks } = loadMessages({ includeDirectories: [directory] }).idle;
  rmSync(directory, { recursive: true });
  return Object.fromEntries(names.map((name) => [name, [OnMessage(tasks[name]), () => undefined]]));
}

class GlobalFilter {
  catch(error) {
    throw error;
  }
}
Catch()(GlobalFilter);

/** The limit is far out of reach, so that only its cost shows. */
const FEATURES = {
  orderBy: { orderBy: ({ content }) => Number(content) % 1_000 },
  rateLimit: { rateLimit: { max: 1_000_000, per: 1_000 } },
};

function workerOf(Type, { concurrency, batch, feature }, handle) {
  const workOne = ({ content }) => handle(Number(content));
  if (batch) return [OnBatch(Type, { size: batch, concurrency }), (all) => all.forEach(workOne)];
  return [OnMessage(Type, { concurrency, ...FEATURES[feature] }), workOne];
}

function typeOf({ kind, keys }) {
  if (kind === 'job') return keys ? bench.jobs.KeyedJob : bench.jobs.Job;
  return kind === 'task' ? bench.tasks.Task : bench.Event;
}

export async function start(spec, handle) {
  const { backend, url, name: prefix, kind, handlers = 1, rabbitmq, outbox, feature, keepJobs } = spec;
  const Type = typeOf(spec);
  const methods = {
    ...(handlers > 1 && idleHandlers(handlers - 1)),
    ...(handle && feature !== 'subscribe' && { work: workerOf(Type, spec, handle) }),
  };
  const module = moduleOf({
    imports: [
      ProtobunnyModule.forRoot({
        backend,
        url,
        prefix,
        rabbitmq,
        outbox,
        keepJobs,
        publishTimeout: 120_000,
        acceptRisks,
      }),
    ],
    controllers: [controllerOf(methods)],
    providers: feature === 'filter' ? [{ provide: APP_FILTER, useClass: GlobalFilter }] : [],
  });
  const app = await NestFactory.createMicroservice(module, {
    ...ProtobunnyModule.microservice(),
    logger: spec.isSilent ? false : ['warn', 'error'],
  });
  await app.listen();
  const bunny = app.get(ProtobunnyService);
  if (feature === 'subscribe') await bunny.subscribe(Type, ({ content }) => handle(Number(content)));
  const fields = fieldsMaker(spec, BigInt);
  const messageOf = (n, more) => new Type(more ? { ...fields(n), ...more } : fields(n));
  return {
    bunny,
    Type,
    messageOf,
    send: kind === 'job' ? (n) => bunny.start(new Type(fields(n))) : (n) => bunny.publish(new Type(fields(n))),
    sendSet: (all, then) =>
      bunny.startAll(
        all.map((n) => messageOf(n)),
        { then: messageOf(then) },
      ),
    sendIn: (n, transaction) => bunny.publish(new Type(fields(n)), { transaction }),
    sendMany: (all) => bunny.publishMany(all.map((n) => new Type(fields(n)))),
    request: async (n) => (await bunny.request(new Type(fields(n)))).returnValue,
    close: () => app.close(),
  };
}
