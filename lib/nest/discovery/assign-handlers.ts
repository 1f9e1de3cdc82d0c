import type { AppBus } from '../../features/index.js';
import type { HandlerSpec } from '../../bus/worker/binding.js';
import { ConfigurationError } from '../../errors.js';
import type { HandlerOptions } from '../../features/index.js';
import { show } from '../../util/text.js';
import { errorText } from '../../util/error-text.js';
import { isPlainObject, isRecord } from '../../util/is-record.js';
import type { Connections } from '../connections.js';
import { DEFAULT_CONNECTION } from '../tokens.js';

/** One decorator of a handler, with its connection found and the `handlers` option applied. */
export interface Assignment {
  readonly bus: AppBus;
  readonly spec: HandlerSpec;
}

/** Finds a decorator's connection, and applies that one's `handlers`. Returns nothing for a handler that is off. */
export function assign(name: string, spec: HandlerSpec, connections: Connections): Assignment | undefined {
  const given: unknown = spec.options ?? {};
  const { connection: wanted = DEFAULT_CONNECTION, ...options } = (isRecord(given) ? given : {}) as HandlerOptions;
  const overrides = overridesOf(name, wanted, connections);
  if (overrides === false) return undefined;
  const { bus } = connections.get(wanted);
  // Options of the wrong type go on as they are, for the bus to refuse.
  if (!isRecord(given)) return { bus, spec };
  checkConnection(given, connections);
  return { bus, spec: { ...spec, options: merge(options, overrides) } };
}

/** With `handlers: false`, another process runs this handler. This gives its group, so that the queue can be created. */
export function assignElsewhere(spec: HandlerSpec, connections: Connections): Assignment | undefined {
  const { connection = DEFAULT_CONNECTION, group } = (spec.options ?? {}) as HandlerOptions;
  const bus = connections.find(connection)?.bus;
  if (bus?.settings.handlers !== false || group === undefined) return undefined;
  const kind = spec.kind === 'results' ? 'results' : 'messages';
  return { bus, spec: { kind, target: spec.target, options: { group } } };
}

/** With several brokers, a name from a variable that is not set would pick the wrong one. */
export function checkConnection(options: object, connections: Connections): void {
  if (!('connection' in options) || options.connection !== undefined || connections.all.length === 1) return;
  throw new ConfigurationError('its connection is undefined. Name it, or leave the option out for the default one.');
}

/** What the `handlers` option says of a method. */
export function overridesOf(name: string, connection: string, connections: Connections): object | false {
  // A process that runs no such handler need not have its connection.
  const { handlers } = (connections.find(connection) ?? connections.all[0]!).bus.settings;
  let answer: unknown;
  try {
    answer = typeof handlers === 'function' ? handlers({ name }) : handlers;
  } catch (cause) {
    throw new ConfigurationError(`options.handlers threw: ${errorText(cause)}`, { cause });
  }
  if (answer === undefined || answer === true || answer === 'true') return {};
  if (answer === false || answer === 'false') return false;
  if (isPlainObject(answer) && !('connection' in answer)) return answer;
  throw new ConfigurationError(
    `options.handlers must return false, undefined, or options other than connection, but gave ${show(answer)}.`,
  );
}

/** An override that is `undefined` keeps the decorator's value. */
function merge(own: object, overrides: object): object {
  const merged: Record<string, unknown> = { ...own };
  for (const [key, value] of Object.entries(overrides) as [string, unknown][]) {
    const earlier = merged[key];
    merged[key] = isRecord(earlier) && isRecord(value) ? merge(earlier, value) : value === undefined ? earlier : value;
  }
  return merged;
}
