import { dirname, relative, sep } from 'node:path';
import type { ModulesContainer } from '@nestjs/core';
import { ConfigurationError } from '../../errors.js';
import { digestOf } from '../../bus/common/keys.js';
import type { Service } from '../../features/schedules/schedule-owner.js';
import { entryOfProcess } from '../../config/entry.js';
import { errorText, readSafely } from '../../util/error-text.js';
import { checkConnection, overridesOf } from './assign-handlers.js';
import type { Connections } from '../connections.js';
import { lastValue } from '../invocation/last-value.js';
import { rootOf } from './lazy-modules.js';
import { schedulesOf, type DeclaredSchedule } from '../decorators/scheduled.decorator.js';
import { DEFAULT_CONNECTION } from '../tokens.js';

type Methods = Record<string, (tick: Date) => unknown>;

/** Gives each connection the app's `@Scheduled` methods. Call it once the providers exist. */
export function addSchedules(modules: ModulesContainer, connections: Connections): void {
  const wrappers = [...modules.values()].flatMap(({ providers, controllers }) => [
    ...providers.values(),
    ...controllers.values(),
  ]);
  const seen = new Set<unknown>();
  const mistakes: string[] = [];
  for (const wrapper of wrappers) {
    const instance: unknown = wrapper.instance;
    // A provider may be any value, a proxy too.
    const owner = readSafely(() => (instance as object | null | undefined)?.constructor, undefined);
    if (typeof owner !== 'function' || !owner.prototype || seen.has(instance)) continue;
    seen.add(instance);
    const isSingleton = (): boolean => wrapper.isDependencyTreeStatic() && !wrapper.isTransient;
    for (const { method } of schedulesOf(owner)) mistakes.push(`${owner.name}.${method}: a schedule cannot be static.`);
    for (const schedule of schedulesOf(owner.prototype as object)) {
      const name = `${owner.name}.${schedule.method}`;
      try {
        if (!isSingleton())
          throw new ConfigurationError('a schedule has no request. Move it to a provider of the default scope.');
        add({ name, service: serviceOf(modules, owner) }, schedule, instance as Methods, connections);
      } catch (error) {
        mistakes.push(`${name}: ${errorText(error)}`);
      }
    }
  }
  if (mistakes.length > 0) throw new ConfigurationError(mistakes.join('\n'));
}

function serviceOf(modules: ModulesContainer, owner: object): Service {
  const entry = entryOfProcess();
  const script = entry && relative(entry.project?.directory ?? dirname(entry.file), entry.file).replaceAll(sep, '/');
  const name = [rootOf(modules).name, entry?.project?.name].filter(Boolean).join(' of ');
  return { name, traits: [script || 'its own script', digestOf(Function.prototype.toString.call(owner))] };
}

function add(
  { name, service }: { name: string; service: Service },
  { method, cron, options }: DeclaredSchedule,
  instance: Methods,
  connections: Connections,
): void {
  const { connection = DEFAULT_CONNECTION, ...rest } = options;
  if (overridesOf(name, connection, connections) === false) return;
  checkConnection(options, connections);
  connections
    .get(connection)
    .bus.schedules.add({ method: name, service }, cron, rest, (tick) => lastValue(instance[method]!(tick)));
}
