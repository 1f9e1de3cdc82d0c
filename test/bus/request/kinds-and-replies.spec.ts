import { ClassSerializerInterceptor, Controller, UseInterceptors } from '@nestjs/common';
import { DecodeError, OnMessage, OnResult, RemoteError, ReturnCode } from 'nestjs-protobunny';
import { map } from 'rxjs';
import * as messages from '../../fixtures/delivery/generated/index.js';
import { collect, collectResults, useApps } from '../../support/app.js';
import { describeBackends } from '../../support/brokers/index.js';
import { until } from '../../support/until.js';

const { PriceOrder, Quote, ShipOrder, WhoHas } = messages.acme.orders.v1;
const { TaskCompleted } = messages.acme.tasks.v1;
const BIG = 2n ** 62n + 1n;

describeBackends('the options of a schema', (target) => {
  const apps = useApps(() => ({ ...target.options(), messages }));

  it('make a task outside a tasks package, which one worker and no pattern gets', async () => {
    const [one, two] = [await apps.start(), await apps.start()];
    const shares = [await collect(one.bunny, ShipOrder), await collect(two.bunny, ShipOrder)];
    const overheard = await collect(one.bunny, `${apps.prefix}.#`);
    for (const id of ['a', 'b', 'c']) await one.bunny.publish(new ShipOrder({ id }));
    await one.bunny.publish(new WhoHas({ id: 'last' }));

    await until(() => shares.flat().length === 3 && overheard.includes('last'));
    expect([shares.flat().sort(), overheard, apps.logger.lines.warn]).toEqual([['a', 'b', 'c'], ['last'], []]);
  });

  it('make a broadcast inside a tasks package, for subscribers, patterns, groups and results', async () => {
    const { bunny } = await apps.start();
    const copies = [
      await collect(bunny, TaskCompleted),
      await collect(bunny, messages.acme),
      await collect(bunny, `${apps.prefix}.acme.tasks.#`),
      await collect(bunny, TaskCompleted, { group: 'mail' }),
    ];
    const results = await collectResults(bunny, TaskCompleted, { group: 'audit' });
    await bunny.publish(new TaskCompleted({ id: 'a' }));
    await bunny.publishResult(new TaskCompleted({ id: 'a' }).makeResult());

    await until(() => copies.every((seen) => seen.length > 0) && results.length > 0);
    expect([...copies, results.length]).toEqual([['a'], ['a'], ['a'], ['a'], 1]);
  });

  it('let a handler of a package return what it likes for a broadcast that another answers', async () => {
    const { bunny } = await apps.start();
    const observed = [];
    await bunny.subscribe(messages.acme, (message) => observed.push(message.id));
    await bunny.subscribe(WhoHas, () => until(() => observed.length > 0).then(() => new WhoHas.Answer()));

    expect((await bunny.request(new WhoHas({ id: 'a' }))).reply).toBeInstanceOf(WhoHas.Answer);
    expect(apps.logger.lines.error).toEqual([]);
  });

  it('type the reply, for the caller and for result listeners', async () => {
    const heard = [];
    @Controller()
    class Pricing {
      @OnMessage(PriceOrder) price() {
        return new Quote({ totalCents: BIG });
      }
      @OnResult(PriceOrder) priced(result) {
        heard.push(result.reply);
      }
    }
    const { bunny } = await apps.start({}, { controllers: [Pricing] });
    const result = await bunny.request(new PriceOrder({ id: 'a' }));

    expect(result.reply).toStrictEqual(new Quote({ totalCents: BIG }));
    expect(result.returnValue).toEqual({ totalCents: String(BIG) });
    await until(() => heard.length > 0);
    expect(heard).toStrictEqual([result.reply]);
  });
});

describe('a typed reply', () => {
  const apps = useApps(() => ({ backend: 'memory', messages }));

  it.each([
    ['another message', () => new ShipOrder(), 'but got a acme.orders.v1.ShipOrder message'],
    ['a plain object', () => ({ totalCents: 1 }), 'but got an object. Return new Quote('],
    ['nothing', () => undefined, 'but got undefined'],
    ['a value out of range', () => new Quote({ days: -1 }), 'Quote.days: expected an integer'],
    ['a result without one', (order) => order.makeResult(), 'is not a acme.orders.v1.Quote: it is empty'],
    ['a result with another', (order) => order.makeResult({ returnValue: new ShipOrder() }), 'ShipOrder message'],
  ])('that is %s fails at once, and names the handler', async (_, answer, problem) => {
    const { bunny } = await apps.start();
    await bunny.subscribe(PriceOrder, answer, { retry: { attempts: 5, delay: 1 } });
    const error = await bunny.request(new PriceOrder()).catch((thrown) => thrown);

    expect(error).toBeInstanceOf(RemoteError);
    expect(error.message).toContain('subscribe(acme.orders.v1.PriceOrder) gave a wrong reply');
    expect(error.message).toContain(problem);
    expect(() => error.result.reply).toThrow('is FAILURE');
    expect(await bunny.getQueue(PriceOrder).getDeadLetters()).toMatchObject([{ attempts: 1 }]);
  });

  it('can be put in a result, which publishResult checks', async () => {
    const { bunny } = await apps.start();
    const results = await collectResults(bunny, PriceOrder);
    const order = new PriceOrder();
    await bunny.publishResult(order.makeResult({ reply: new Quote({ days: 2 }) }));
    await bunny.publishResult(order.makeResult({ returnCode: ReturnCode.IN_PROGRESS, returnValue: 50 }));

    await expect(bunny.publishResult(order.makeResult({ returnValue: 50 }))).rejects.toThrow(DecodeError);
    expect(() => new ShipOrder().makeResult({ reply: new Quote() })).toThrow('names no reply');
    await until(() => results.length === 2);
    expect([results[0].reply.days, results[1].returnValue]).toEqual([2, 50]);
  });

  it.each([
    [{ total_cents: 5, addedLater: true }, { totalCents: 5n }],
    ['five', { message: expect.stringContaining('The reply to acme.orders.v1.PriceOrder is not a') }],
  ])('is read from a worker of another schema that answers %j', async (value, outcome) => {
    class Untyped extends PriceOrder {
      static $schema = { ...PriceOrder.$schema, reply: undefined };
    }
    const { bunny } = await apps.start();
    await bunny.subscribe(Untyped, () => value);

    const asking = bunny.request(new PriceOrder()).then(({ reply }) => reply);
    expect(await asking.catch((error) => error)).toMatchObject(outcome);
  });

  it('to a broadcast comes from the subscriber that has one', async () => {
    const { bunny } = await apps.start();
    const silent = await collect(bunny, WhoHas);
    await bunny.subscribe(
      WhoHas,
      async () => (await until(() => silent.length), new WhoHas.Answer({ warehouse: 'w' })),
    );

    expect((await bunny.request(new WhoHas())).reply.warehouse).toBe('w');
    expect(apps.logger.lines.error).toEqual([]);
  });

  it('stands, whatever shape interceptors give it', async () => {
    const envelope = { intercept: (_, next) => next.handle().pipe(map((data) => ({ data }))) };
    @Controller()
    class Pricing {
      @UseInterceptors(envelope, ClassSerializerInterceptor) @OnMessage(PriceOrder) price() {
        return new Quote({ totalCents: BIG });
      }
    }
    const { bunny } = await apps.start({}, { controllers: [Pricing] });
    expect((await bunny.request(new PriceOrder())).reply.totalCents).toBe(BIG);
  });
});

describe('a kind', () => {
  const apps = useApps(() => ({ backend: 'memory', messages }));

  it('decides on delays, groups and queues, and leaves the topic as it was', async () => {
    const { bunny } = await apps.start();
    await bunny.publish(new ShipOrder(), { delay: 1 });
    expect(bunny.getQueue(ShipOrder).name).toBe(`${apps.prefix}.acme.orders.v1.ShipOrder`);
    await expect(bunny.publish(new TaskCompleted(), { delay: 1 })).rejects.toThrow('is a broadcast');
    await expect(collect(bunny, ShipOrder, { group: 'g' })).rejects.toThrow('takes no group');
    await expect(collect(bunny, messages.acme.tasks)).rejects.toThrow('holds only broadcasts');
  });

  it('that goes against the package is refused beside Python', async () => {
    await expect(apps.start({ pythonPackage: 'py' })).rejects.toThrow('Python goes by the package alone');
    const { bunny } = await apps.start({ pythonPackage: 'py', messages: undefined });
    await expect(bunny.publish(new TaskCompleted())).rejects.toThrow('Move it out of a package named tasks');
    await bunny.publish(new WhoHas());
  });
});
