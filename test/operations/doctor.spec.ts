import { doctor, jsonLines, runCli, useCli } from '../cli/run-cli.js';
import { Pack } from '../fixtures/generated/shop/tasks/index.js';
import { ids, useApps } from '../support/app.js';
import { askRedis } from '../support/brokers/fill.js';
import { BOOT_TIMEOUT, describeBackends, describeBroker, NETWORKED, startBroker } from '../support/brokers/index.js';
import { askPostgres, streamLogOf } from '../support/brokers/postgres.js';
import { freePort } from '../support/brokers/processes.js';
import { until } from '../support/until.js';
import { connect } from '@nats-io/transport-node';

function useOwn(backend, options) {
  const own = { broker: undefined };
  beforeAll(async () => (own.broker = await startBroker(backend, options)), BOOT_TIMEOUT);
  afterAll(() => own.broker.dispose());
  return own;
}

describeBackends(
  'protobunny doctor',
  (target) => {
    const apps = useApps(target.options);
    const cli = useCli(target, apps);

    it('covers each subject, gives each finding a fix, and leaves the queues as they are', async () => {
      const { bunny } = await apps.start();
      const [queue, logged] = [bunny.getQueue(Pack), []];
      if (target.capabilities.keepsEarlyTasks) await bunny.publishMany(ids(3).map((id) => new Pack({ id })));
      await bunny.subscribeLogger((_, text) => logged.push(text));
      const before = await queue.getStats();
      const findings = jsonLines((await cli.run(['doctor', '--json'])).stdout);

      const checks = findings.map(({ check }) => check);
      expect(checks).toEqual(
        expect.arrayContaining([
          'connection',
          'version',
          'persistence',
          'replicas',
          'limits',
          'permissions',
          'workers',
        ]),
      );
      expect(findings.filter(({ level, fix }) => level !== 'ok' && !fix)).toEqual([]);
      // The tests' Redis keeps nothing on disk.
      expect(findings.filter(({ level, check }) => level === 'problem' && check !== 'persistence')).toEqual([]);
      expect(findings.find(({ check }) => check === 'workers')).toMatchObject(
        target.capabilities.inspection
          ? { level: 'warning', text: `${queue.name} has 3 waiting, and no worker.` }
          : { level: 'unchecked' },
      );
      expect([await queue.getStats(), logged]).toEqual([before, []]);
    });

    if (target.capabilities.delay) {
      it('warns of delayed tasks that have no worker', async () => {
        await (await apps.start()).bunny.publish(new Pack(), { delay: 600_000 });
        expect((await doctor(target.options().url, '--prefix', apps.prefix)).about('workers')).toMatchObject([
          { level: 'warning', text: expect.stringMatching(/ \d+ delayed/) },
        ]);
      });
    }
  },
  [...NETWORKED, 'redis-cluster'],
);

describeBroker('redis', 'protobunny doctor on a Redis of its own', () => {
  const own = useOwn('redis', { persistent: true, config: ['appendonly yes', 'appendfsync always'] });

  it('passes a sound one, fails it on a warning only if strict, and names eviction and missing rights', async () => {
    const { url } = own.broker;
    expect(await doctor(url)).toMatchObject({ code: 0, problems: [], warnings: ['replicas'] });
    const strict = await runCli(['doctor', '--url', url, '--strict', '-I', 'no-such-folder']);
    expect([strict.code, strict.stdout]).toEqual([
      1,
      expect.stringMatching(/→ Add one[^]*0 problems, 1 warning, 1 not checked.\n$/),
    ]);

    await askRedis(
      own.broker,
      'CONFIG',
      'SET',
      'maxmemory',
      '1gb',
      'maxmemory-policy',
      'allkeys-lru',
      'appendonly',
      'no',
    );
    expect(await doctor(url)).toMatchObject({ code: 1, problems: ['persistence', 'eviction'] });
    await askRedis(
      own.broker,
      'ACL',
      'SETUSER',
      'app',
      'on',
      '>secret',
      '~protobunny*',
      '&*',
      '+@all',
      '-@dangerous',
      '-xadd',
    );
    expect(await doctor(url.replace('//', '//app:secret@'))).toMatchObject({
      code: 1,
      problems: ['permissions'],
      unchecked: ['settings'],
    });
    expect(await askRedis(own.broker, 'DBSIZE')).toBeLessThanOrEqual(1);
    await askRedis(own.broker, 'ACL', 'SETUSER', 'app', '+xadd', '-@blocking');
    const { problems, about } = await doctor(url.replace('//', '//app:secret@'));
    expect([problems, about('permissions')[0].fix]).toEqual([
      ['permissions'],
      expect.stringMatching(/^Grant .*\+@all/),
    ]);
  });

  it('fails where the broker or the store cannot be reached', async () => {
    const { code, findings } = await doctor(own.broker.url, '--store', `redis://127.0.0.1:${await freePort()}`);
    expect([code, findings.filter(({ subject }) => subject === 'store')]).toMatchObject([
      1,
      [{ level: 'problem', check: 'connection', fix: 'Start the broker, or correct its URL.' }],
    ]);
  });
});

describeBroker('nats', 'protobunny doctor on a NATS of its own', () => {
  const denied = (user, subject) => `{ user: ${user}, password: a, permissions: { publish: { deny: "${subject}" } } }`;
  const users = `[{ user: all, password: a }, ${denied('few', 'TASKS.>')}, ${denied('viewer', '$JS.API.STREAM.CREATE.>')},
    ${denied('publisher', '$JS.API.CONSUMER.MSG.NEXT.>')}]`;
  const own = useOwn('nats', { config: [`authorization { users: ${users} }`] });

  it('creates no stream, and names one that drops tasks, and a missing right', async () => {
    const as = (user) => own.broker.url.replace('//', `//${user}:a@`);
    expect(await doctor(as('all'))).toMatchObject({ code: 0, unchecked: ['limits', 'streams', 'persistence'] });
    for (const user of ['viewer', 'publisher']) expect((await doctor(as(user))).problems).toEqual(['permissions']);
    const client = await connect({ servers: own.broker.url, user: 'all', pass: 'a' });
    const api = async (operation, body = {}) =>
      (await client.request(`$JS.API.${operation}`, JSON.stringify(body))).json();
    try {
      expect(await api('STREAM.NAMES')).toMatchObject({ total: 0 });
      await api('STREAM.CREATE.PROTOBUNNY_TASKS', {
        name: 'PROTOBUNNY_TASKS',
        subjects: ['TASKS.>'],
        retention: 'workqueue',
        max_msgs: 10,
      });
      expect(await doctor(as('all'))).toMatchObject({ code: 1, problems: ['eviction'] });
      expect((await doctor(as('few'))).problems).toEqual(['permissions', 'eviction']);
      expect((await api('STREAM.INFO.PROTOBUNNY_TASKS')).state).toMatchObject({ last_seq: 0, consumer_count: 0 });
    } finally {
      await client.close();
    }
  });
});

describeBroker('postgres', 'protobunny doctor on a PostgreSQL of its own', () => {
  const own = useOwn('postgres');
  const apps = useApps(() => ({ url: own.broker.url }));

  it('names a missing schema, a missing right and commits that are not durable', async () => {
    const { url } = own.broker;
    expect(await doctor(url)).toMatchObject({ code: 1, problems: ['connection'] });
    await askPostgres(own.broker, (await runCli(['sql'])).stdout);
    await askPostgres(
      own.broker,
      `CREATE ROLE app LOGIN; ALTER ROLE app SET synchronous_commit = off; GRANT USAGE ON SCHEMA protobunny TO app;
       GRANT SELECT, INSERT, UPDATE, DELETE ON ALL TABLES IN SCHEMA protobunny TO app; REVOKE INSERT ON protobunny.inbox FROM app`,
    );
    expect(await doctor(url.replace('tester', 'app'))).toMatchObject({
      code: 1,
      problems: ['persistence', 'permissions'],
      unchecked: ['vacuum'],
    });

    await askPostgres(own.broker, 'ALTER ROLE app SET default_transaction_read_only = on');
    const { code, findings } = await doctor(url.replace('tester', 'app'));
    expect([code, findings[0].fix]).toEqual([1, expect.stringContaining('default_transaction_read_only')]);
  });

  it('tells a synchronous standby from an asynchronous one, and fails when commits wait for one that is gone', async () => {
    const { url } = own.broker;
    await askPostgres(own.broker, (await runCli(['sql'])).stdout);
    const standby = await streamLogOf(own.broker);
    const ask = (text) => askPostgres(own.broker, text);
    const standbysAre = (...states) =>
      until(
        async () => `${(await ask('SELECT sync_state FROM pg_stat_replication')).map(Object.values)}` === `${states}`,
      );
    try {
      await standbysAre('async');
      expect((await doctor(url)).about('replicas')).toMatchObject([
        { level: 'warning', fix: 'Set synchronous_standby_names.' },
      ]);
      await ask("ALTER SYSTEM SET synchronous_standby_names = '*'");
      await ask('SELECT pg_reload_conf()');
      await standbysAre('sync');
      expect((await doctor(url)).about('replicas')).toMatchObject([{ level: 'ok' }]);
    } finally {
      await standby.dispose();
    }
    await standbysAre();
    const { code, findings } = await doctor(url);
    expect([code, findings[0].fix]).toEqual([1, 'Start it, or clear synchronous_standby_names.']);
    const stuck = () => ask("SELECT pid FROM pg_stat_activity WHERE wait_event = 'SyncRep'");
    await until(async () => (await stuck()).length === 0);
    await apps.start({ waitForBroker: false, postgres: { schema: 'new' } });
    await until(() => apps.logger.lines.warn.some((line) => line.includes('synchronous standby')));
  });
});
