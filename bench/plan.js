import { JOBS_PLAN } from './plan-jobs.js';
import { IN_FLIGHT } from './workload.js';

// Ours runs at its default settings, and every other contender at a concurrency of 256.
const ours = { label: 'nestjs-protobunny', module: 'ours', concurrency: undefined };
const wide = { ...ours, label: 'nestjs-protobunny, concurrency 256', concurrency: IN_FLIGHT };
const nest = { label: 'Nest built-in', module: 'nest' };
const golevelup = { label: 'golevelup', module: 'golevelup' };
const bullmq = { label: 'BullMQ', module: 'bullmq' };
const unmirrored = { ...ours, label: 'nestjs-protobunny, mirrorTasks off', rabbitmq: { mirrorTasks: false } };
const DRIVERS = {
  // The least that lets a logger see a task.
  rabbitmq: { label: 'amqplib via amq.topic', module: 'amqplib', exchange: 'amq.topic' },
  redis: { label: 'ioredis', module: 'ioredis' },
  nats: { label: 'NATS driver', module: 'nats' },
  mqtt: { label: 'MQTT.js', module: 'mqtt' },
};
const direct = { label: 'amqplib direct', module: 'amqplib' };
/** What the network adds to a round trip, in milliseconds. */
const DISTANCE = 1;

const FLOWS = [
  ['RabbitMQ tasks', 'rabbitmq', 'task', [golevelup, nest, unmirrored, direct]],
  ['Redis tasks', 'redis', 'task', [bullmq]],
  ['Redis broadcasts', 'redis', 'broadcast', [nest]],
  ['NATS tasks', 'nats', 'task', []],
  ['NATS broadcasts', 'nats', 'broadcast', [nest]],
  ['MQTT tasks', 'mqtt', 'task', [nest]],
];
const TASKS = { measure: 'throughput', kind: 'task', concurrency: IN_FLIGHT };
const TASK_FLOWS = FLOWS.filter(([, , kind]) => kind === 'task');

function throughput(section, more) {
  return FLOWS.map(([work, backend, kind, peers]) => ({
    section,
    work,
    unit: 'messages/s',
    spec: { measure: 'throughput', backend, kind, concurrency: IN_FLIGHT, ...more },
    contenders: [ours, DRIVERS[backend], ...peers],
  }));
}

const REQUEST_PEERS = {
  'RabbitMQ tasks': [golevelup, nest],
  'Redis broadcasts': [nest],
  'NATS broadcasts': [nest],
  'MQTT tasks': [nest],
};

function roundTrips(section, more) {
  return FLOWS.map(([work, backend, kind]) => ({
    section,
    work,
    unit: 'ms',
    spec: { measure: 'round trip', backend, kind, ...more },
    contenders: [ours, DRIVERS[backend], ...(REQUEST_PEERS[work] ?? [])],
  })).concat(postgres(section, 'PostgreSQL tasks', 'ms', { measure: 'round trip', ...more }, [ours, SQL]));
}

const SQL = { label: 'hand-batched SQL', module: 'pg' };
const ON_POSTGRES = [
  ours,
  SQL,
  { label: 'pg-boss', module: 'pg-boss', node: 22 },
  { label: 'graphile-worker', module: 'graphile-worker', node: 22 },
  bullmq,
];

/** A server each, since an idle peer still polls, and its dead rows keep the vacuum busy. */
function postgres(section, work, unit, spec, contenders = ON_POSTGRES) {
  return {
    section,
    work,
    unit,
    ownBrokers: true,
    spec: { backend: 'postgres', kind: 'task', concurrency: IN_FLIGHT, ...spec },
    contenders,
  };
}

const PUBLISHING = [
  { ...ours, label: 'a publish, and a worker in another process', through: 'worker' },
  { ...ours, label: 'a publish to the outbox, forwarded and handled', through: 'outbox' },
];
const TWO_INSERTS = { label: 'two inserts', module: 'pg' };
const PUBLISHING_ONLY = { ...ours, label: 'a publish', through: 'broker' };
const COMMIT_SETUPS = { '20 connections': {}, 'With a standby 2 ms away': { standbyDelay: 2 } };

/** Each entry is one comparison, on a fresh broker. Its first contender is the one that the ratios refer to. */
export const PLAN = [
  ...throughput('Throughput'),
  {
    section: 'Throughput',
    work: 'Redis tasks, no replica',
    unit: 'messages/s',
    spec: { ...TASKS, backend: 'redis', isAlone: true },
    contenders: [ours, DRIVERS.redis, bullmq],
  },
  {
    section: 'Throughput',
    work: 'Redis Cluster tasks',
    unit: 'messages/s',
    spec: { ...TASKS, backend: 'redis', isCluster: true },
    contenders: [ours, DRIVERS.redis],
  },
  ...throughput('At 1 ms', { distance: DISTANCE }).filter(({ spec }) => spec.kind === 'task'),
  postgres('At 1 ms', 'PostgreSQL tasks', 'messages/s', { measure: 'throughput', distance: DISTANCE }),
  postgres('At 1 ms', 'PostgreSQL, no peers', 'messages/s', { measure: 'throughput', distance: DISTANCE }, [ours, SQL]),
  {
    section: 'Features',
    work: 'Redis tasks',
    unit: 'messages/s',
    spec: { ...TASKS, backend: 'redis' },
    contenders: Object.entries({
      'a plain handler': undefined,
      'with a global exception filter': 'filter',
      'with orderBy, 1,000 keys': 'orderBy',
      'with rateLimit': 'rateLimit',
    }).map(([label, feature]) => ({ ...ours, label, feature })),
  },
  {
    section: 'Features',
    work: 'NATS broadcasts',
    unit: 'messages/s',
    spec: { measure: 'throughput', backend: 'nats', kind: 'broadcast' },
    contenders: [
      { ...ours, label: 'a plain handler' },
      { ...ours, label: 'after a burst of 20,000', burst: 20_000 },
      { ...ours, label: "subscribe, without Nest's pipeline", feature: 'subscribe' },
    ],
  },
  {
    section: 'Features',
    work: 'RabbitMQ batches of 500',
    unit: 'messages/s',
    spec: { ...TASKS, backend: 'rabbitmq', batch: 500, concurrency: 1 },
    contenders: [{ ...ours, label: '@OnBatch' }, golevelup],
  },
  ...TASK_FLOWS.map(([work, backend]) => ({
    section: 'Latency',
    work,
    unit: 'ms',
    loadShare: 0.5,
    spec: { ...TASKS, measure: 'latency', backend },
    contenders: [ours, DRIVERS[backend]],
  })),
  ...throughput('64 KiB', { padding: 64 * 1024 }),
  ...roundTrips('Round trip'),
  ...roundTrips('Round trip at 1 ms', { distance: DISTANCE }),
  ...Object.entries({ RabbitMQ: 'rabbitmq', Redis: 'redis', NATS: 'nats', MQTT: 'mqtt', PostgreSQL: 'postgres' }).map(
    ([work, backend]) => ({
      section: 'Trips',
      work,
      unit: 'Round trips',
      once: true,
      spec: {
        measure: 'trips',
        backend,
        kind: 'task',
        distance: 40,
        hasDelays: backend !== 'mqtt',
        hasJobs: ['redis', 'postgres'].includes(backend),
      },
      contenders: [ours],
    }),
  ),
  postgres('PostgreSQL replay', '5,000 tasks', 'messages/s', { measure: 'replay', count: 5_000 }, [
    { ...ours, label: 'replaying their dead letters', replays: true, concurrency: IN_FLIGHT },
    { ...ours, label: 'publishing them' },
  ]),
  postgres('PostgreSQL throughput', 'Single calls', 'messages/s', { measure: 'throughput' }),
  postgres('PostgreSQL throughput', 'Single calls, no peers', 'messages/s', { measure: 'throughput' }, [ours, SQL]),
  postgres('PostgreSQL throughput', 'Bulk calls', 'messages/s', { measure: 'throughput', bulk: true }),
  postgres('PostgreSQL pickup', 'One task', 'ms', { measure: 'pickup' }),
  ...Object.entries(COMMIT_SETUPS).map(([work, setup]) =>
    postgres('PostgreSQL commits', work, 'commits/s', { measure: 'commits', ...setup }, [
      TWO_INSERTS,
      PUBLISHING_ONLY,
      ...PUBLISHING,
    ]),
  ),
  ...Object.entries({ ...COMMIT_SETUPS, 'One commit in 50 ms': { connections: 1, pause: 50 } }).map(([work, setup]) =>
    postgres(
      'PostgreSQL commit to handler',
      work,
      'ms',
      { measure: 'commits', figure: 'pickup', ...setup },
      PUBLISHING,
    ),
  ),
  ...Object.entries({ Alone: false, 'Beside a long transaction': true }).map(([work, longTransaction]) => ({
    ...postgres('PostgreSQL tables', work, 'A million tasks', { measure: 'table size', longTransaction }, [ours]),
    once: true,
  })),
  ...JOBS_PLAN,
  {
    section: 'Codec',
    work: 'Encode and decode',
    unit: 'messages/s',
    spec: { measure: 'codec' },
    contenders: [
      ours,
      { label: 'protobufjs', module: 'protobufjs' },
      { label: '@bufbuild/protobuf', module: 'bufbuild' },
    ],
  },
  {
    section: 'Rules',
    work: 'Build, encode and check',
    unit: 'µs',
    spec: { measure: 'rules' },
    contenders: [
      { label: 'no rules', type: 'Plain' },
      { label: 'an email, a length and a range', type: 'Checked' },
      { label: 'one CEL expression', type: 'Computed' },
    ],
  },
  // A broker each, as one that holds a thousand queues may be slower for all its clients.
  ...[['Memory tasks', 'memory'], ...TASK_FLOWS].map(([work, backend]) => ({
    section: 'Growth',
    work,
    unit: 'messages/s',
    ownBrokers: true,
    spec: { ...TASKS, backend },
    contenders: [1000, 10].map((handlers) => ({ ...ours, label: `${handlers} handlers`, handlers })),
  })),
  ...TASK_FLOWS.map(([work, backend]) => ({
    section: 'Footprint',
    work,
    unit: 'MB',
    once: true,
    spec: { ...TASKS, measure: 'memory', backend },
    contenders: [wide],
  })),
];

/** One comparison for each contender of ours, with the same one from another checkout. */
export function againstCheckout(comparison, checkout) {
  const own = comparison.once ? [] : comparison.contenders.filter(({ module }) => module === 'ours');
  return own.map((contender) => ({
    ...comparison,
    work: `${comparison.work}, ${contender.label}`,
    contenders: [
      { ...contender, label: 'this checkout' },
      { ...contender, label: 'the other', checkout },
    ],
  }));
}
