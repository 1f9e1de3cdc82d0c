import { IN_FLIGHT } from './workload.js';

const ours = { label: 'our jobs', module: 'ours' };
const keyed = { ...ours, label: 'our jobs, 100 keys', keys: 100 };
const atDefaults = { ...ours, label: 'our jobs, default concurrency', concurrency: undefined };
const tasks = { ...ours, label: 'our tasks', kind: 'task' };
const bullmq = { label: 'BullMQ', module: 'bullmq' };

const STORES = { Redis: 'redis', PostgreSQL: 'postgres' };
const PEERS = {
  redis: [bullmq],
  postgres: [
    { label: 'pg-boss', module: 'pg-boss', node: 22 },
    { label: 'graphile-worker', module: 'graphile-worker', node: 22 },
  ],
};

/** A server each, since the records that one contender keeps are work for its server later. */
function comparison(section, work, unit, spec, contenders) {
  return { section, work, unit, ownBrokers: true, spec: { kind: 'job', concurrency: IN_FLIGHT, ...spec }, contenders };
}

function check(section, work, unit, spec) {
  return { ...comparison(section, work, unit, spec, [ours]), once: true };
}

const onEachStore = (make) => Object.entries(STORES).flatMap(([store, backend]) => make(store, backend));

export const JOBS_PLAN = [
  ...onEachStore((store, backend) =>
    Object.entries({ single: false, bulk: true }).map(([calls, bulk]) =>
      comparison('Jobs', `${store}, ${calls} calls`, 'jobs/s', { measure: 'throughput', backend, bulk }, [
        ours,
        keyed,
        atDefaults,
        tasks,
        ...PEERS[backend],
      ]),
    ),
  ),
  ...onEachStore((store, backend) =>
    comparison('Job sets', store, 'sets/s', { measure: 'job sets', backend }, [
      { ...ours, label: 'startAll' },
      ...(backend === 'redis' ? [{ ...bullmq, label: "BullMQ's flows" }] : []),
    ]),
  ),
  ...onEachStore((store, backend) =>
    comparison('Job growth', store, 'Figure', { measure: 'job growth', backend, keys: 100, waiting: 1_000 }, [
      { ...ours, label: '1,000 waiting, 100 keys' },
      { ...ours, label: 'a million waiting, 100,000 keys', waiting: 1_000_000, keys: 100_000 },
      { ...ours, label: 'a million ended', ended: 1_000_000 },
      { ...ours, label: '10,000 idle schedules', schedules: 10_000 },
    ]),
  ),
  ...onEachStore((store, backend) => [
    check('Job turns', store, 'Behind 100,000', { measure: 'job turn', backend, keys: 1, concurrency: undefined }),
    check('Job watchers', store, 'Connections', { measure: 'job watchers', backend }),
  ]),
  check('Job soak', 'PostgreSQL', 'Soak', { measure: 'job soak', backend: 'postgres', keys: 100, keepJobs: 2_000 }),
];
