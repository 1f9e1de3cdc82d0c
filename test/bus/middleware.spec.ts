import { AsyncLocalStorage } from 'node:async_hooks';
import { setTimeout as sleep } from 'node:timers/promises';
import { Controller } from '@nestjs/common';
import { OnMessage, OnRequest, OnResult } from 'nestjs-protobunny';
import { defer } from 'rxjs';
import { Order } from '../fixtures/generated/shop/index.js';
import { Pack } from '../fixtures/generated/shop/tasks/index.js';
import { collect, gate, ids, useApps } from '../support/app.js';
import { describeBackends } from '../support/brokers/index.js';
import { until } from '../support/until.js';

const tenant = new AsyncLocalStorage();
const carryTenant = {
  publish(outgoing, next) {
    outgoing.headers.tenant = tenant.getStore();
    return next();
  },
  handle: (_, context, next) => tenant.run(context.headers.tenant, next),
};

describeBackends('middleware', (target) => {
  const apps = useApps(() => ({ ...target.options(), middleware: [carryTenant] }));

  it('carries a tenant through requests, retries, subscriptions and results', async () => {
    const seen = [];
    const note = (place, id) => void seen.push(`${place} ${id} ${tenant.getStore()}`);
    @Controller()
    class Jobs {
      @OnMessage(Pack, { retry: { attempts: 2, delay: 1 } }) async pack(task) {
        note('task', task.id);
        if (task.id === 'bad') throw new Error('boom');
        await bunny.publish(new Order({ id: task.id }));
        return task.makeResult();
      }
      @OnResult(Pack) packed({ source }) {
        note('result', source.id);
      }
    }
    const { bunny } = await apps.start({}, { controllers: [Jobs] });
    await bunny.subscribe(Order, ({ id }) => note('order', id));
    await tenant.run('acme', () => bunny.request(new Pack({ id: 'good' })));
    await tenant.run('zeta', () => bunny.publish(new Pack({ id: 'bad' })));
    await bunny.publish(new Order({ id: 'nobody' }));
    await until(() => seen.length === 7);
    expect(seen.sort()).toEqual([
      'order good acme',
      'order nobody undefined',
      'result bad zeta',
      'result good acme',
      'task bad zeta',
      'task bad zeta',
      'task good acme',
    ]);
  });

  if (!target.capabilities.rawAmqp) return;

  it('wraps plain AMQP too', async () => {
    const exchange = apps.prefix;
    @Controller()
    class Peer {
      @OnRequest(exchange, { exchange }) answer() {
        return tenant.getStore();
      }
    }
    const { bunny } = await apps.start({}, { controllers: [Peer] });
    expect(await tenant.run('acme', () => bunny.raw.request(exchange, {}, { exchange }))).toBe('acme');
  });
});

describe('publish middleware', () => {
  const apps = useApps();
  const start = async (...all) => (await apps.start({ middleware: all.map((publish) => ({ publish })) })).bunny;

  it('runs in order, sees what the handler will, and sees none of our own headers', async () => {
    const views = [];
    const tag = (name) => (outgoing, next) => {
      views.push({ ...outgoing, headers: { ...outgoing.headers } });
      outgoing.headers = { path: `${outgoing.headers.path}${name}` };
      return next();
    };
    const bunny = await start(tag('a'), tag('b'));
    await bunny.subscribe(Pack, (_, { headers, messageId }) => ({ headers, messageId }));
    const message = new Pack({ id: 'x' });
    const { returnValue } = await bunny.request(message, { headers: { path: '>' } });
    const view = {
      kind: 'message',
      message,
      topic: `${apps.prefix}.shop.tasks.Pack`,
      messageId: returnValue.messageId,
    };
    expect(views).toEqual(['>', '>a'].map((path) => ({ ...view, headers: { path } })));
    expect(returnValue.headers).toEqual({ path: '>ab' });
  });

  it("is under the publish's timeout and signal, after which its next() sends nothing", async () => {
    const proceed = gate();
    const late = [];
    const bunny = await start((_, next) => (late.push(proceed.opened.then(next)), late.at(-1)));
    await expect(bunny.publish(new Pack(), { timeout: 10 })).rejects.toThrow('did not call next() within 10 ms');
    await expect(bunny.publish(new Pack(), { signal: AbortSignal.timeout(10) })).rejects.toHaveProperty(
      'name',
      'TimeoutError',
    );
    proceed.open();
    await Promise.allSettled(late);
    expect(await bunny.getQueue(Pack).getMessageCount()).toBe(0);
  });

  it('is waited for at shutdown', async () => {
    const bunny = await start((_, next) => sleep(30).then(next));
    const published = bunny.publish(new Pack());
    await bunny.disconnect();
    await expect(published).resolves.toBeUndefined();
  });

  it('keeps the order of publishMany, however long it holds each message', async () => {
    const bunny = await start(({ message }, next) => sleep(Number(message.id) % 3).then(next));
    const seen = await collect(bunny, Order);
    await bunny.publishMany(ids(30).map((id) => new Order({ id })));
    await until(() => seen.length === 30);
    expect(seen).toEqual(ids(30));
  });

  it.each([
    ['throws', () => Promise.reject(new Error('not allowed')), 'not allowed'],
    ['sets a reserved header', (out, next) => ((out.headers['pb-attempt'] = '9'), next()), 'which the library'],
    [
      'sets a number, and does not return next()',
      (out, next) => void ((out.headers.n = 1), next()),
      'headers.n must be',
    ],
  ])('that %s rejects the publish, and nothing is sent', async (_, publish, expected) => {
    const bunny = await start(publish);
    await expect(bunny.publish(new Pack())).rejects.toThrow(expected);
    await expect(bunny.publishMany([new Pack(), new Pack()])).rejects.toThrow(expected);
    await expect(bunny.request(new Pack())).rejects.toThrow(expected);
    expect(await bunny.getQueue(Pack).getMessageCount()).toBe(0);
  });
});

describe('handle middleware', () => {
  const apps = useApps();
  const failing = () => sleep(1).then(() => Promise.reject(new Error('boom')));
  const declining = (task) => task.makeResult({ error: 'declined' });

  it.each([
    ['replaces the value', async (next) => `${await next()}!`, () => 'a', { value: 'a!' }],
    ['answers by itself', () => 'cached', failing, { value: 'cached' }],
    ['catches the error', (next) => next().catch(() => undefined), failing, { value: undefined }],
    ['throws', () => Promise.reject(new Error('refused')), () => 'a', { error: 'refused' }],
    ['awaits next() and returns nothing', async (next) => void (await next()), declining, { error: 'declined' }],
    ['forgets next() and goes on past its failure', (next) => (next(), sleep(30)), failing, { error: 'boom' }],
    ['returns an Observable', (next) => defer(next), failing, { error: expect.stringMatching('an Observable') }],
    ['forgets to return next()', (next) => void next(), failing, { error: 'boom' }],
    ['forgets to await next()', async (next) => void next(), () => JSON.parse('{') && 1, { error: expect.any(String) }],
  ])('that %s', async (_, around, work, expected) => {
    const { bunny } = await apps.start({ middleware: [{ handle: (_payload, _context, next) => around(next) }] });
    await bunny.subscribe(Pack, work);
    const outcome = await bunny.request(new Pack()).then(
      ({ returnValue }) => ({ value: returnValue }),
      ({ message }) => ({ error: message }),
    );
    expect(outcome).toEqual(expected);
  });

  it('is reported when it calls next() after it has returned', async () => {
    const { bunny } = await apps.start({
      middleware: [{ handle: (_payload, _context, next) => void sleep(5).then(next) }],
    });
    await bunny.subscribe(Pack, failing);
    await bunny.publish(new Pack(), { messageId: 'm' });
    await until(() => apps.logger.lines.error.length > 0);
    expect(apps.logger.lines.error).toEqual([expect.stringMatching('never ran on message m: a middleware')]);
  });

  it('is inside the timeout, and cannot start the handler once that has run out', async () => {
    const [late, refused, runs] = [gate(), gate(), []];
    const handle = (_payload, _context, next) => late.opened.then(next).catch(refused.open);
    const { bunny } = await apps.start({ handlerTimeout: 10, middleware: [{ handle }] });
    await bunny.subscribe(Pack, () => runs.push(1));
    await expect(bunny.request(new Pack())).rejects.toThrow('timeout of 10 ms');
    late.open();
    expect([(await refused.opened).message, runs]).toEqual([expect.stringMatching('timeout of 10 ms'), []]);
  });

  it.each([
    [{ handle() {} }, 'options.middleware must be a list'],
    [[() => undefined], 'options.middleware[0] must be an object with a publish or a handle method'],
    [[{ handle: true }], 'options.middleware[0].handle must be a function'],
    [[{ publish() {}, handler() {} }], 'has handler. Did you mean handle?'],
  ])('is refused as %p', async (middleware, expected) => {
    await expect(apps.start({ middleware })).rejects.toThrow(expected);
  });
});
