import type { INestApplication, INestMicroservice } from '@nestjs/common';
import type { TestingModule, TestingModuleBuilder } from '@nestjs/testing';
import { ConfigurationError } from '../bus/errors.js';
import { ProtobunnyModule } from '../nest/protobunny.module.js';
import { BUS, OVERRIDES, type Overrides } from '../nest/tokens.js';
import { MemoryBroker, storeOf } from '../transports/memory/memory-broker.js';
import { harnessFor, type ProtobunnyHarness } from './harness.js';
import { Recorder } from './recorder.js';

/** The options of `createHarness`. */
export interface HarnessOptions<App> {
  /** Does what main.ts does before the app starts: global pipes, for example. */
  setup?: (app: App) => unknown;
}

/** Starts the app beside HTTP, for tests that also call its routes through `app.getHttpServer()`. */
export function createHarness(
  builder: TestingModuleBuilder,
  options: HarnessOptions<INestApplication> & { http: true },
): Promise<ProtobunnyHarness<INestApplication>>;
/** Starts the app of a `Test.createTestingModule(…)` builder on the memory transport, whatever it configured. */
export function createHarness(
  builder: TestingModuleBuilder,
  options?: HarnessOptions<INestMicroservice> & { http?: false },
): Promise<ProtobunnyHarness<INestMicroservice>>;
export async function createHarness(
  builder: TestingModuleBuilder,
  { http = false, setup }: HarnessOptions<never> & { http?: boolean } = {},
): Promise<ProtobunnyHarness> {
  if (typeof builder?.overrideProvider !== 'function') {
    throw new ConfigurationError('createHarness takes Test.createTestingModule({ … }) itself. Leave out .compile().');
  }
  const broker = new MemoryBroker();
  const recorder = new Recorder();
  const overrides: Overrides = {
    adjust: (options) => ({
      ...options,
      backend: 'memory',
      transport: undefined,
      url: undefined,
      urls: undefined,
      memory: { broker },
    }),
    recorder,
  };
  const module = await builder.overrideProvider(OVERRIDES).useValue(overrides).compile();
  requireProtobunny(module);

  const microservice = ProtobunnyModule.microservice();
  const app = http ? module.createNestApplication() : module.createNestMicroservice(microservice);
  try {
    await setup?.(app as never);
    if ('connectMicroservice' in app) {
      app.connectMicroservice(microservice, { inheritAppConfig: true });
      await app.startAllMicroservices();
      await app.init();
    } else {
      await app.listen();
    }
  } catch (error) {
    await app.close();
    throw error;
  }
  return harnessFor(app, storeOf(broker), recorder);
}

function requireProtobunny(module: TestingModule): void {
  try {
    module.get(BUS);
  } catch (cause) {
    throw new ConfigurationError('The testing module must import ProtobunnyModule.forRoot(), or a module that does.', {
      cause,
    });
  }
}
