import { isMessagePackage } from '../../message/index.js';
import { isMemoryBroker } from '../../transports/memory/memory-broker.js';
import type { MemoryOptions, MqttOptions, RabbitmqOptions } from '../../transports/transport-settings.js';
import type { Backend } from '../../transports/transport.js';
import { checkHeaders } from '../envelope.js';
import type {
  HandlerOptions,
  ProtobunnyOptions,
  PublishOptions,
  RequestOptions,
  RetryOptions,
  SendOptions,
} from '../options.js';
import { integerFrom, isRecord, matching, milliseconds, numberFrom, oneOf, rule, shape } from './rules.js';

export const MAX_DELAY = 365 * 24 * 60 * 60 * 1000;

/** Every name that `backend` takes, with Python's spellings. */
export const BACKEND_NAMES: Readonly<Record<string, Backend>> = {
  rabbitmq: 'rabbitmq',
  redis: 'redis',
  nats: 'nats',
  mqtt: 'mqtt',
  mosquitto: 'mqtt',
  memory: 'memory',
  python: 'memory',
};

export const checkBackend = oneOf(Object.keys(BACKEND_NAMES));

// A `tasks` segment would make a task of every message.
export const checkPrefix = matching(
  /^(?!(.*\.)?tasks(\.|$))([A-Za-z0-9][\w-]*(\.[\w-]+)*)?$/,
  'empty, or dotted segments of letters, digits, _ and -, starting with a letter or digit, none of them "tasks"',
);

export const checkPythonPackage = matching(/^[\w-]+(\.[\w-]+)*$/, 'a Python package name such as mylib.codegen');

export const checkGroup = matching(/^[\w-]{1,64}$/, 'up to 64 letters, digits, _ and -');

export const checkBoolean = rule('true or false', (value) => typeof value === 'boolean');

export const checkFunction = rule('a function', (value) => typeof value === 'function');

// AMQP and MQTT count unacknowledged messages in 16 bits.
const concurrency = integerFrom(1, 65_535);

const retry = shape<RetryOptions>({
  attempts: integerFrom(1),
  delay: milliseconds(0, MAX_DELAY),
  factor: numberFrom(1, 1000),
  maxDelay: milliseconds(0, MAX_DELAY),
});

export const checkModuleOptions = shape<ProtobunnyOptions>({
  backend: checkBackend,
  url: rule('a string', (value) => typeof value === 'string', true),
  driverOptions: rule('an object', isRecord, true),
  prefix: checkPrefix,
  messages: rule("the generated root index (import * as messages from './generated/index.js')", isMessagePackage),
  concurrency,
  retry,
  maxRedeliveries: integerFrom(1),
  requeueDelay: milliseconds(0, MAX_DELAY),
  lease: milliseconds(100),
  requestTimeout: milliseconds(1),
  publishTimeout: milliseconds(1),
  connectTimeout: milliseconds(1),
  shutdownTimeout: milliseconds(0),
  maxMessageSize: integerFrom(1),
  forceRequiredFields: checkBoolean,
  pythonPackage: checkPythonPackage,
  rabbitmq: shape<RabbitmqOptions>({ queueType: oneOf(['classic', 'quorum']), mirrorTasks: checkBoolean }),
  mqtt: shape<MqttOptions>({
    clientId: matching(/^[\w.:-]{1,128}$/, 'up to 128 letters, digits and _ . : -'),
    sessionExpiry: milliseconds(0, MAX_DELAY),
  }),
  memory: shape<MemoryOptions>({ broker: rule('a MemoryBroker', isMemoryBroker) }),
});

export const handlerRules = { concurrency, retry };

export const checkHandlerOptions = shape<HandlerOptions>({ ...handlerRules, group: checkGroup });

export const sendRules = {
  headers: checkHeaders,
  correlationId: rule(
    'text of 1 to 255 bytes with no control characters',
    (value) => typeof value === 'string' && /^[^\p{Cc}\p{Cs}]+$/u.test(value) && Buffer.byteLength(value) <= 255,
  ),
};

export const waitRules = {
  timeout: milliseconds(1),
  signal: rule('an AbortSignal', (value) => isRecord(value) && typeof value.addEventListener === 'function'),
};

export const checkSendOptions = shape<SendOptions>(sendRules);

export const checkPublishOptions = shape<PublishOptions>({ ...sendRules, delay: milliseconds(0, MAX_DELAY) });

export const checkRequestOptions = shape<RequestOptions>({
  ...sendRules,
  ...waitRules,
  onProgress: checkFunction,
});
