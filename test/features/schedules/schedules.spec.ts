import { resolve } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { Injectable } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { MemoryBroker, Scheduled } from 'nestjs-protobunny';
import { Order } from '../../fixtures/generated/shop/index.js';
import { appModule, useApps } from '../../support/app.js';
import { until } from '../../support/until.js';
import { DAY, HOUR, MINUTE, useHarness } from '../support.js';

const start = useHarness();
const apps = useApps();
let ticks;
beforeEach(() => (ticks = []));

function clock(cron, options = undefined, make = () => undefined) {
  @Injectable()
  class Clock {
    @Scheduled(cron, options) tick(tick: Date) {
      ticks.push(tick);
      return make(tick);
    }
  }
  return { providers: [Clock] };
}

it('runs when the clock is advanced, and not when the app settles', async () => {
  const list = () => [new Order({ id: 'a' }), new Order({ id: 'b' })];
  const { bunny, advance, settled, published } = await start(clock('0 3 * * *', undefined, list));
  const messageIds = [];
  await bunny.subscribe(Order, (_, ctx) => void messageIds.push(ctx.messageId));
  await settled();
  expect(ticks).toEqual([]);

  await advance(DAY);
  expect([ticks.map((tick) => tick.getUTCHours()), published().length]).toEqual([[3], 2]);
  expect(messageIds).toEqual([0, 1].map((index) => `Clock.tick@${ticks[0].toISOString()}#${index}`));
});

it.each(['Europe/Berlin', 'America/New_York', 'Australia/Lord_Howe'])(
  'has one tick on each day of a year in %s, in the hour that daylight saving time skips and repeats',
  async (timeZone) => {
    const { advance } = await start(clock(timeZone === 'America/New_York' ? '30 1 * * *' : '15 2 * * *', { timeZone }));
    await advance(370 * DAY);

    const days = ticks.map((tick) => Date.parse(tick.toLocaleDateString('sv', { timeZone })));
    expect(days.length).toBeGreaterThan(368);
    expect(days).toEqual(days.map((_, index) => days[0] + index * DAY));
  },
);

it('tries a method that fails again, until the next tick is due', async () => {
  const make = (tick) => (+tick === +ticks[0] ? Promise.reject(new Error('no')) : new Order());
  const { advance, published, lines } = await start(clock('*/5 * * * *', undefined, make));
  await advance(12 * MINUTE);

  expect(ticks.filter((tick) => +tick === +ticks[0]).length).toBeGreaterThan(2);
  expect(published().length).toBeGreaterThan(0);
  expect(lines.error.at(-1)).toContain(`skips its tick of ${ticks[0].toISOString()}: no`);
});

it('goes on after a method that never ends', async () => {
  const make = () => (ticks.length === 1 ? new Promise(() => undefined) : new Order());
  const { advance, published, lines } = await start(clock('0 * * * *', undefined, make), { handlerTimeout: 20 });
  await advance(2 * HOUR);
  expect([published().length, lines.error]).toEqual([1, [expect.stringContaining('has not ended within 20 ms')]]);
});

it('counts the ticks between disconnect and connect as missed', async () => {
  const { bunny, advance } = await start(clock('0 * * * *'));
  await bunny.disconnect();
  await advance(5 * HOUR);
  await bunny.connect();
  await advance(2_000);
  expect(ticks).toHaveLength(1);
});

it('says so when a method returns no message', async () => {
  const { advance, lines } = await start(clock('0 * * * *', undefined, () => ({ id: 'a' })));
  await advance(HOUR);
  expect(lines.error[0]).toContain('it must return a message, a list of them or nothing');
});

it('is switched off with the handlers', async () => {
  await (await start(clock('* * * * *'), { handlers: false })).advance(HOUR);
  expect(ticks).toEqual([]);
});

it.each([true, false])('after all replicas were down, with catchUp %s', async (catchUp) => {
  const options = { memory: { broker: new MemoryBroker() } };
  const metadata = clock('* * * * * *', { catchUp });
  const { app } = await apps.start(options, metadata);
  await until(() => ticks.length > 0);
  await app.close();
  const last = ticks.splice(0).at(-1);
  await sleep(3_000);
  const before = Date.now();
  await apps.start(options, metadata);
  const after = Date.now();
  await until(() => ticks.length > 0);

  // The latest tick before the start, or the first one after it.
  const startedWithin = [ticks[0] - (catchUp ? 0 : 1_000), +ticks[0] + (catchUp ? 1_000 : 0)];
  expect(startedWithin[0]).toBeLessThanOrEqual(after + 100);
  expect(startedWithin[1]).toBeGreaterThanOrEqual(before - 100);
  expect(ticks[0] - last).toBeGreaterThan(1_000);
});

describe('in two services whose classes have one name', () => {
  const hourly = '0 * * * *';
  let options;
  beforeEach(() => (options = { memory: { broker: new MemoryBroker() } }));

  async function startService(name, metadata) {
    const root = Object.defineProperty(appModule(apps.options(options), metadata), 'name', { value: name });
    return apps.track(await NestFactory.createApplicationContext(root, { logger: false, abortOnError: false }));
  }

  it('stops the second from starting, but no replica of the first', async () => {
    await startService('BillingModule', clock(hourly));
    await startService('BillingModule', clock(hourly));
    await expect(startService('MailModule', clock(hourly))).rejects.toThrow(
      /^Clock.tick: BillingModule .* so MailModule .* a name of its own.* name: 'Clock.tick'/,
    );
  });

  it('knows a service by its other start script too, unless that has other code', async () => {
    const { argv } = process;
    const startFrom = (script, metadata) => (
      (process.argv = [argv[0], resolve(script)]),
      startService('AppModule', metadata)
    );
    class Clock {
      @Scheduled(hourly) tick() {}
    }
    try {
      await startFrom('scripts/build.js', clock(hourly));
      await startFrom('scripts/api-report.js', clock(hourly));
      await expect(startFrom('jest.config.js', { providers: [Clock] })).rejects.toThrow('only some of the ticks');
      await startFrom('scripts/build.js', { providers: [Clock] });
    } finally {
      process.argv = argv;
    }
  });

  it('ticks for each, once it has a name of its own', async () => {
    const seen = { billing: new Set(), mail: new Set() };
    const note = (service) => (tick) => void seen[service].add(+tick);
    await startService('BillingModule', clock('* * * * * *', undefined, note('billing')));
    await startService('MailModule', clock('* * * * * *', { name: 'mail' }, note('mail')));
    await until(() => [...seen.billing].filter((tick) => seen.mail.has(tick)).length >= 2);
    expect(ticks).toHaveLength(seen.billing.size + seen.mail.size);
  });

  it('is shared by those that give it that name', async () => {
    await startService('ApiModule', clock('* * * * * *'));
    await startService('WorkerModule', clock('* * * * * *', { name: 'Clock.tick' }));
    await until(() => ticks.length >= 3);
    expect(new Set(ticks.map(Number)).size).toBe(ticks.length);
  });
});

it('is refused on a class that has two instances, but not on one that has two tokens', async () => {
  const [Clock] = clock('0 * * * *').providers;
  const starting = apps.start({}, { providers: [Clock, { provide: 'second', useClass: Clock }] });
  await expect(starting).rejects.toThrow('another schedule is called Clock.tick');
  await (await start({ providers: [Clock, { provide: 'alias', useExisting: Clock }] })).advance(HOUR);
  expect(ticks).toHaveLength(1);
});
