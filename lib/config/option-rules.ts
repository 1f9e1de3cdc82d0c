import { isMessagePackage } from '../message/index.js';
import { isMemoryBroker } from '../backends/memory-broker.js';
import type {
  MemoryOptions,
  MqttOptions,
  NatsOptions,
  PostgresOptions,
  RabbitmqOptions,
  RedisOptions,
} from '../backends/built-in-settings.js';
import { BUILT_IN } from '../backends/built-in.js';
import type { TransportDefinition } from '../transport/definition.js';
import { RISK_NAMES } from '../transport/risks.js';
import { isRecord } from '../util/is-record.js';
import { ConfigurationError } from '../errors.js';
import { checkHeaders } from './headers.js';
import { MAX_DELAY, MAX_PREFETCH } from './limits.js';
import type { BusOptions, PublishOptions, RequestOptions, RetryOptions, SendOptions } from './options.js';
import { closest, show } from '../util/text.js';
import {
  checkBoolean,
  integerFrom,
  listOf,
  matching,
  milliseconds,
  numberFrom,
  oneOf,
  requiring,
  rule,
  shape,
} from './rules.js';

/** Every name that `backend` takes, with Python's spellings. */
export const BACKEND_NAMES: Readonly<Record<string, TransportDefinition>> = Object.fromEntries(
  Object.values(BUILT_IN).flatMap((transport) =>
    [transport.name, ...(transport.aliases ?? [])].map((name) => [name, transport]),
  ),
);

export const checkBackend = oneOf(Object.keys(BACKEND_NAMES));

export const checkRisk = oneOf(RISK_NAMES);

// A `tasks` segment would make a task of every message.
export const checkPrefix = matching(
  /^(?!(.*\.)?tasks(\.|$))([A-Za-z0-9][\w-]*(\.[\w-]+)*)?$/,
  'empty, or dotted segments of letters, digits, _ and -, starting with a letter or digit, none of them "tasks"',
);

export const checkPythonPackage = matching(/^[\w-]+(\.[\w-]+)*$/, 'a Python package name such as mylib.codegen');

export const GROUP_NAME = /^[\w-]{1,64}$/;

export const checkGroup = matching(GROUP_NAME, 'up to 64 letters, digits, _ and -');

export const checkFunction = rule('a function', (value) => typeof value === 'function');

export const checkConcurrency = integerFrom(1, MAX_PREFETCH);

const retry = shape<RetryOptions>({
  attempts: integerFrom(1),
  delay: milliseconds(0, MAX_DELAY),
  factor: numberFrom(1, 1000),
  maxDelay: milliseconds(0, MAX_DELAY),
});

const MIDDLEWARE_METHODS = ['publish', 'handle'];

/** A middleware may be a provider with other members, so only what looks like a misspelt method is refused. */
function checkMiddleware(value: unknown, path: string): void {
  const methods = isRecord(value) ? MIDDLEWARE_METHODS.filter((name) => value[name] !== undefined) : [];
  if (!isRecord(value) || methods.length === 0) {
    throw new ConfigurationError(`${path} must be an object with a publish or a handle method, but is ${show(value)}.`);
  }
  for (const name of methods) checkFunction(value[name], `${path}.${name}`);
  for (const [key, member] of Object.entries(value)) {
    const meant = typeof member === 'function' ? closest(key, MIDDLEWARE_METHODS) : undefined;
    if (meant && !methods.includes(meant)) throw new ConfigurationError(`${path} has ${key}. Did you mean ${meant}?`);
  }
}

/** Other members are the author's own, and so are capabilities that only a later release knows. */
function checkTransport(value: unknown, path: string): void {
  rule('a transport definition', isRecord)(value, path);
  const { name, schemes, capabilities, connect } = value as Record<keyof TransportDefinition, unknown>;
  matching(/^[a-z][a-z\d-]*$/, 'lower-case letters, digits and -')(name, `${path}.name`);
  listOf(matching(/^[a-z][a-z\d+.-]*$/, 'a URL scheme without "://"'))(schemes, `${path}.schemes`);
  rule('an object', isRecord)(capabilities, `${path}.capabilities`);
  checkFunction(connect, `${path}.connect`);
}

export const checkSchema = matching(
  /^(?!pg_)[\w-]{1,63}$/,
  'up to 63 letters, digits, _ and -, and not start with pg_',
);

const checkUrl = rule('a URL in a string', (value) => typeof value === 'string', true);
const checkDriverOptions = rule('an object', isRecord, true);
const checkStoreUrl = rule('a URL in a string, or { url, driverOptions }', (value) => typeof value === 'string', true);
const checkSideServer = requiring(['url'], shape({ url: checkUrl, driverOptions: checkDriverOptions }));

export const checkModuleOptions = shape<BusOptions>({
  backend: checkBackend,
  url: rule('a string', (value) => typeof value === 'string', true),
  urls: rule(
    'a list of at least one string',
    (value) => Array.isArray(value) && value.length > 0 && value.every((url) => typeof url === 'string'),
    true,
  ),
  transport: checkTransport,
  store: (value, path) => (isRecord(value) && !(value instanceof URL) ? checkSideServer : checkStoreUrl)(value, path),
  outbox: checkSideServer,
  acceptRisks: listOf(checkRisk),
  driverOptions: checkDriverOptions,
  prefix: checkPrefix,
  messages: rule("the generated root index (import * as messages from './generated/index.js')", isMessagePackage),
  handlers: (value, path) => (typeof value === 'function' ? value : checkBoolean(value, path)),
  waitForBroker: checkBoolean,
  concurrency: checkConcurrency,
  retry,
  handlerTimeout: milliseconds(1),
  middleware: listOf(checkMiddleware),
  maxRedeliveries: integerFrom(1),
  requeueDelay: milliseconds(0, MAX_DELAY),
  // Whoever waits for a job must have time to read its end.
  keepJobs: milliseconds(1_000, 10 * MAX_DELAY),
  lease: milliseconds(100),
  requestTimeout: milliseconds(1),
  publishTimeout: milliseconds(1),
  connectTimeout: milliseconds(1),
  shutdownTimeout: milliseconds(0),
  maxMessageSize: integerFrom(1),
  forceRequiredFields: checkBoolean,
  pythonPackage: checkPythonPackage,
  rabbitmq: shape<RabbitmqOptions>({ queueType: oneOf(['classic', 'quorum']), mirrorTasks: checkBoolean }),
  redis: shape<RedisOptions>({
    sentinel: matching(/^\S+$/, "the primary's name, such as mymaster"),
    waitForReplicas: integerFrom(0),
  }),
  nats: shape<NatsOptions>({
    replicas: integerFrom(1, 5),
    maxBytes: integerFrom(1, Number.MAX_SAFE_INTEGER),
    domain: matching(/^[^\s.*>]+$/, 'a JetStream domain, with no space, dot or wildcard'),
    jetStream: checkBoolean,
  }),
  mqtt: shape<MqttOptions>({
    clientId: matching(/^[\w.:-]{1,128}$/, 'up to 128 letters, digits and _ . : -'),
    // A shorter session would not outlast a reconnect.
    sessionExpiry: milliseconds(10_000, MAX_DELAY),
  }),
  postgres: shape<PostgresOptions>({ schema: checkSchema }),
  memory: shape<MemoryOptions>({ broker: rule('a MemoryBroker', isMemoryBroker) }),
});

/** A decorator's `connection` has been taken out by the time that its options are checked. */
export function refuseConnection(value: unknown, path: string): never {
  throw new ConfigurationError(`${path} is for decorators. Call the service of @InjectProtobunny(${show(value)}).`);
}

/** For plain AMQP handlers too. */
export const runRules = {
  concurrency: checkConcurrency,
  retry,
  timeout: milliseconds(1),
  connection: refuseConnection,
};

export const commonHandlerRules = { ...runRules, group: checkGroup };

export function isId(value: unknown): value is string {
  return typeof value === 'string' && /^[^\p{Cc}\p{Cs}]+$/u.test(value) && Buffer.byteLength(value) <= 255;
}

export const checkId = rule('text of 1 to 255 bytes with no control characters', isId);

export const sendRules = { headers: checkHeaders, correlationId: checkId };

export const waitRules = {
  timeout: milliseconds(1),
  signal: rule('an AbortSignal', (value) => isRecord(value) && typeof value.addEventListener === 'function'),
};

export const publishRules = { ...sendRules, ...waitRules, delay: milliseconds(0, MAX_DELAY), messageId: checkId };

// It is never shown, as it may hold a password.
export const checkTransaction = rule("a transaction's handle", (value) => Object(value) === value, true);

/**
 * Refuses `transaction: undefined`, as a handle that was lost by mistake would give a publish that no rollback undoes.
 */
export function withTransaction<T>(check: (value: unknown, path: string) => T): typeof check {
  return (value, path) => {
    const checked = check(value, path);
    const given = value as Pick<PublishOptions, 'transaction'>;
    if (given.transaction !== undefined || !('transaction' in given)) return checked;
    throw new ConfigurationError(
      `${path} have transaction: undefined, so the message would be sent even after a rollback. ` +
        'Pass the transaction, or leave the option out.',
    );
  };
}

export const checkPublishOptions = withTransaction(
  shape<PublishOptions>({ ...publishRules, transaction: checkTransaction }),
);

export const checkResultOptions = withTransaction(
  shape<SendOptions & Pick<PublishOptions, 'transaction'>>({ ...sendRules, transaction: checkTransaction }),
);

export const checkRequestOptions = shape<RequestOptions>({
  ...sendRules,
  ...waitRules,
  onProgress: checkFunction,
});
