import { Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { ProtobunnyModule, ProtobunnyService } from 'nestjs-protobunny';
import * as messages from '../fixtures/generated/index.js';
import { uniquePrefix } from './until.js';

/** A Nest logger that keeps its lines. */
export function recordingLogger() {
  const lines = { log: [], warn: [], error: [] };
  const into = (level) => (text) => void lines[level].push(String(text));
  return { lines, log: into('log'), warn: into('warn'), error: into('error') };
}

export function appModule(options, metadata = {}) {
  @Module({ ...metadata, imports: [ProtobunnyModule.forRoot(options), ...(metadata.imports ?? [])] })
  class AppModule {}
  return AppModule;
}

/** A promise that the test opens. */
export function gate() {
  let open;
  const opened = new Promise((resolve) => (open = resolve));
  return { open, opened };
}

/**
 * Starts real Nest apps for each test, and closes them after it. The apps of one test share a prefix of their own,
 * and one logger, since Nest has only one.
 */
export function useApps(baseOptions = () => ({ backend: 'memory' })) {
  let started = [];
  const apps = {
    prefix: '',
    logger: recordingLogger(),
    options: (options = {}) => ({ messages, ...baseOptions(), prefix: apps.prefix, ...options }),
    track(app) {
      started.push(app);
      return app;
    },

    /** A standalone microservice that is not listening yet. */
    async create(options = {}, metadata = {}) {
      const settings = { ...ProtobunnyModule.microservice(), logger: apps.logger, abortOnError: false };
      return apps.track(await NestFactory.createMicroservice(appModule(apps.options(options), metadata), settings));
    },

    async start(options = {}, metadata = {}) {
      const app = await apps.create(options, metadata);
      await app.listen();
      return { app, bunny: app.get(ProtobunnyService) };
    },

    async http(options = {}, metadata = {}) {
      const settings = { logger: apps.logger, abortOnError: false };
      return apps.track(await NestFactory.create(appModule(apps.options(options), metadata), settings));
    },

    async closeAll() {
      await Promise.all(started.map((app) => app.close()));
      started = [];
    },
  };
  beforeEach(() => {
    apps.prefix = uniquePrefix();
    apps.logger = recordingLogger();
  });
  afterEach(() => apps.closeAll());
  return apps;
}

/** Subscribes, and returns the list that fills with what arrives. */
export async function collect(bunny, target, options = undefined, pick = (message) => message.id) {
  const seen = [];
  await bunny.subscribe(target, (message, context) => void seen.push(pick(message, context)), options);
  return seen;
}

export async function collectResults(bunny, target, options = undefined) {
  const seen = [];
  await bunny.subscribeResults(target, (result) => void seen.push(result), options);
  return seen;
}

export const ids = (count) => Array.from({ length: count }, (_, index) => String(index).padStart(5, '0'));
