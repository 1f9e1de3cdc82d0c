import { metrics } from '@opentelemetry/api';
import { MeterProvider, MetricReader } from '@opentelemetry/sdk-metrics';
import { Scheduled } from 'nestjs-protobunny';
import { jsonLines, useCli } from '../cli/run-cli.js';
import { shop } from '../fixtures/generated/index.js';
import { gate, ids, useApps } from '../support/app.js';
import { describeWithStore, having, NETWORKED } from '../support/brokers/index.js';
import { startProxy } from '../support/proxy.js';
import { until } from '../support/until.js';

const { Order } = shop;
const { Pack, Ship } = shop.tasks;

/** What each broker cannot tell, as the manual has it. */
const UNTOLD = {
  rabbitmq: ['delayed', 'running'],
  nats: ['delayed'],
  mqtt: ['waiting', 'delayed', 'running', 'dead', 'consumers'],
};

class Reader extends MetricReader {
  async onForceFlush() {}
  async onShutdown() {}

  async gaugesOf(queue) {
    const collected = (await this.collect()).resourceMetrics.scopeMetrics.flatMap((scope) => scope.metrics);
    const gauges = collected.flatMap(({ descriptor, dataPoints: [point] }) =>
      descriptor.name.startsWith('protobunny.queue.') && point?.attributes['messaging.destination.name'] === queue.name
        ? [[descriptor.name.split('.').at(-1), point.value]]
        : [],
    );
    return Object.fromEntries(gauges);
  }
}

describeWithStore('getStats', (target) => {
  const apps = useApps(target.options);
  afterEach(() => metrics.disable());

  it('tells what the broker can, and so do the gauges', async () => {
    const [reader, finish, running] = [new Reader(), gate(), []];
    metrics.setGlobalMeterProvider(new MeterProvider({ readers: [reader] }));
    const { bunny } = await apps.start();
    const queue = bunny.getQueue(Pack);
    const work = ({ id }) => (id === 'bad' ? Promise.reject(new Error('bad')) : (running.push(id), finish.opened));
    await bunny.subscribe(Pack, work, { concurrency: 1 });
    await bunny.publishMany(['bad', ...ids(4)].map((id) => new Pack({ id })));
    for (const id of target.capabilities.delay ? ids(2) : []) await bunny.publish(new Pack({ id }), { delay: 600_000 });
    await until(() => running.length === 1);

    const told = { waiting: 3, delayed: 2, running: 1, dead: 1, consumers: 1, paused: false };
    for (const name of UNTOLD[target.backend] ?? []) told[name] = undefined;
    await until(async () => (await queue.getStats()).waiting === told.waiting);
    expect(await queue.getStats()).toStrictEqual(told);
    expect(await reader.gaugesOf(queue)).toEqual({ ...told, paused: 0, up: 1 });

    await queue.pause();
    expect((await queue.getStats()).paused).toBe(true);
    finish.open();
  });
});

describeWithStore(
  'an operator',
  (target) => {
    const apps = useApps(target.options);
    const cli = useCli(target, apps);
    afterEach(() => metrics.disable());

    it('can tell gauges that are out of date from fresh ones', async () => {
      const [reader, proxy] = [new Reader(), await startProxy()];
      metrics.setGlobalMeterProvider(new MeterProvider({ readers: [reader] }));
      const { bunny } = await apps.start({ url: proxy.urlFor(target.options().url) });
      await bunny.publish(new Pack());
      expect(await reader.gaugesOf(bunny.getQueue(Pack))).toMatchObject({ up: 1, waiting: 1 });

      await proxy.close();
      await until(() => !bunny.isConnected());
      expect(await reader.gaugesOf(bunny.getQueue(Pack))).toMatchObject({ up: 0 });
    });

    it('sees a backlog before a queue that only has delayed tasks', async () => {
      const [{ bunny }, finish] = [await apps.start(), gate()];
      await bunny.subscribe(Ship, () => finish.opened, { concurrency: 1 });
      await bunny.publishMany([new Ship(), new Ship(), new Ship()]);
      await bunny.publish(new Pack(), { delay: 600_000 });
      const rows = jsonLines((await cli.run(['queue', 'list', '--json'])).stdout);
      finish.open();
      expect(rows.slice(0, 2).map(({ queue }) => queue)).toEqual([Ship, Pack].map((type) => bunny.getQueue(type).name));
    });

    it("sees a dead letter's correlation id, headers and stack", async () => {
      const { bunny } = await apps.start();
      await bunny.subscribe(Pack, () => Promise.reject(new RangeError('too heavy')));
      await bunny.publish(new Pack(), { correlationId: 'c-7', headers: { tenant: 'acme' } });
      await until(async () => (await bunny.getQueue(Pack).getDeadLetterCount()) === 1);
      const { stdout } = await cli.run(['dead', 'list', '--verbose']);
      expect(stdout).toMatch(/correlation id: c-7\n {2}tenant: acme\n {2}RangeError: too heavy\n +at /);
    });
  },
  ['redis'],
);

describeWithStore(
  'the CLI, told nothing about the app',
  (target) => {
    const apps = useApps(target.options);
    const cli = useCli(target, apps);
    const run = (...args) => cli.run([...args, ...(target.options().store ? ['--store', target.options().store] : [])]);

    it('finds groups, result groups, delays and schedules, and acts on a whole reason', async () => {
      class Reports {
        @Scheduled('0 3 * * *')
        nightly() {}
      }
      const { bunny } = await apps.start({}, { providers: [Reports] });
      const billing = bunny.getQueue(Order, 'billing');
      const worker = await bunny.subscribe(Order, ({ id }) => Promise.reject(new Error(`HTTP ${id}`)), {
        group: 'billing',
      });
      await bunny.subscribeResults(Ship, () => undefined, { group: 'audit' });
      await bunny.publishMany(['404 for 10001', '404 for 10002', '500 for 10003'].map((id) => new Order({ id })));
      await bunny.publish(new Ship(), { delay: 600_000 });
      await until(async () => (await billing.getDeadLetterCount()) === 3);
      await worker.unsubscribe();

      const [list, schedules] = await Promise.all([run('queue', 'list', '--json'), run('schedules', '--json')]);
      const rows = jsonLines(list.stdout);
      expect(rows[0]).toMatchObject({ queue: billing.name, dead: 3, paused: false });
      expect(rows.map(({ queue }) => queue)).toContain(bunny.getResultQueue(Ship, 'audit').name);
      if (UNTOLD[target.backend]) expect(list.stderr).toMatch(/^Delayed in all queues together: [1-9]/);
      else expect(rows[1]).toMatchObject({ queue: bunny.getQueue(Ship).name, delayed: 1 });
      expect(jsonLines(schedules.stdout)).toEqual([
        {
          name: 'Reports.nightly',
          cron: '0 3 * * *',
          timeZone: 'UTC',
          nextTick: expect.stringMatching(/T03:00:00.000Z$/),
        },
      ]);

      expect((await run('dead', 'reasons')).stdout).toBe(
        `${billing.name}\n     2  HTTP 404 for …\n     1  HTTP 500 for …\n`,
      );
      expect(await run('dead', 'replay', billing.name, '--reason', 'HTTP 404')).toMatchObject({
        stdout: expect.stringContaining('Replayed 0'),
        stderr: expect.stringContaining('No dead letter matches. --reason takes a whole reason'),
      });
      expect((await run('dead', 'reasons', '--search', '404 for …')).stdout).toContain('2  HTTP 404');
      expect((await run('dead', 'replay', billing.name, '--reason', 'HTTP 404 for …')).stdout).toContain('Replayed 2');
      expect(await run('dead', 'purge', billing.name, '--search', '', '--yes')).toMatchObject({
        code: 1,
        stderr: expect.stringContaining('Give some text'),
      });
      expect(await billing.getDeadLetters()).toMatchObject([{ reason: 'HTTP 500 for 10003' }]);
      const purged = await run('dead', 'purge', billing.name, '--reason', 'HTTP 500 for 10003', '--yes');
      expect(purged.stdout).toContain('Purged 1');
    });
  },
  having('inspection').filter((name) => [...NETWORKED, 'redis-cluster'].includes(name)),
);
