import type { INestApplication } from '@nestjs/common';
import type { AbstractHttpAdapter } from '@nestjs/core';
import type { TestingModule } from '@nestjs/testing';

const FASTIFY = '@nestjs/platform-fastify';
const EXPRESS = '@nestjs/platform-express';

/** Without an adapter Nest takes Express, and ends the process where that is not installed. */
export async function createHttpApp(module: TestingModule, adapter?: AbstractHttpAdapter): Promise<INestApplication> {
  if (adapter) return module.createNestApplication(adapter);
  const fastify = await load<{ FastifyAdapter: new () => AbstractHttpAdapter }>(FASTIFY);
  if (!fastify) return module.createNestApplication();
  if (!(await load(EXPRESS))) return module.createNestApplication(new fastify.FastifyAdapter());
  process.emitWarning(
    'createHarness uses Express, though Fastify is installed too. Pass the adapter that main.ts uses.',
  );
  return module.createNestApplication();
}

/** Fastify answers no request before its plugins have loaded. */
export async function whenRoutesAreReady(app: INestApplication): Promise<void> {
  const adapter = app.getHttpAdapter();
  if (adapter.getType() === 'fastify') await (adapter.getInstance() as { ready(): Promise<unknown> }).ready();
}

function load<Exports>(name: string): Promise<Exports | undefined> {
  return (import(name) as Promise<Exports>).catch(() => undefined);
}
