import { Controller } from '@nestjs/common';
import { ConfigurationError, OnMessage } from 'nestjs-protobunny';
import { doctor } from '../../cli/run-cli.js';
import { Order } from '../../fixtures/generated/shop/index.js';
import { Pack } from '../../fixtures/generated/shop/tasks/index.js';
import { collect, collectResults, useApps } from '../../support/app.js';
import { BOOT_TIMEOUT, describeBroker, startBroker } from '../../support/brokers/index.js';
import { until } from '../../support/until.js';

describeBroker('mqtt', 'a stock Mosquitto', () => {
  let broker;
  const apps = useApps(() => ({ url: broker.url, acceptRisks: [] }));
  const withId = () => ({ mqtt: { clientId: apps.prefix } });
  const refusalOf = (call) => call.then(() => undefined).catch((error) => error);

  beforeAll(async () => (broker = await startBroker('mqtt', { stock: true })), BOOT_TIMEOUT);
  afterAll(() => broker?.dispose());

  function workerOf(Type, options = {}) {
    @Controller()
    class Worker {
      @OnMessage(Type, options)
      run() {}
    }
    return { controllers: [Worker] };
  }

  it.each([
    ['task', Pack, {}],
    ['group', Order, { group: 'billing' }],
  ])('refuses to start a %s handler, and names each risk that is left', async (_, Type, options) => {
    const start = (more) => refusalOf(apps.start(more, workerOf(Type, options)));
    const error = await start({});
    expect(error).toBeInstanceOf(ConfigurationError);
    expect(error.message).toMatch(/drops confirmed.*max_queued_messages.*Set mqtt\.clientId.*docker run/);
    expect(error.message).toContain("acceptRisks: ['mqtt-delivery', 'mqtt-sessions']");

    expect((await start(withId())).message).toContain("acceptRisks: ['mqtt-delivery']");
    expect((await start({ acceptRisks: ['mqtt-delivery'] })).message).toMatch(/refused\. This worker has no mqtt/);
  });

  it('refuses tasks and groups at the call, also where a worker has accepted the risk', async () => {
    const worker = await apps.start({ ...withId(), acceptRisks: ['mqtt-delivery'] });
    const seen = await collect(worker.bunny, Pack);
    const { bunny } = await apps.start();
    for (const call of [
      () => bunny.publish(new Pack({ id: 'refused' })),
      () => bunny.publishMany([new Pack({ id: 'refused' })]),
      () => bunny.request(new Pack({ id: 'refused' })),
      () => collect(bunny, Pack),
      () => collect(bunny, Order, { group: 'billing' }),
      () => collectResults(bunny, Order, { group: 'billing' }),
    ]) {
      await expect(call()).rejects.toThrow(/is refused\. An MQTT broker drops/);
    }

    await worker.bunny.publish(new Pack({ id: 'end' }));
    await until(() => seen.includes('end'));
    expect(seen).toEqual(['end']);
  });

  it('serves an app that only broadcasts, with requests, results and a logger', async () => {
    const [{ bunny }, { bunny: other }] = [await apps.start(), await apps.start()];
    const [results, logged] = [await collectResults(bunny, Order), []];
    await bunny.subscribeLogger((_, text) => logged.push(text));
    await other.subscribe(Order, (order) => order.makeResult({ returnValue: order.id }));
    await bunny.publish(new Order({ id: 'plain' }));

    expect((await bunny.request(new Order({ id: 'asked' }))).returnValue).toBe('asked');
    await until(() => results.length === 2 && logged.length === 4);
    expect([apps.logger.lines.warn, apps.logger.lines.error]).toEqual([[], []]);
  });

  it('keeps the tasks of a worker that restarts, once mqtt-delivery is accepted', async () => {
    const accepting = { acceptRisks: ['mqtt-delivery'] };
    const first = await apps.start({ ...accepting, ...withId() }, workerOf(Pack));
    await first.app.close();
    await (await apps.start(accepting)).bunny.publish(new Pack({ id: 'kept' }));

    const seen = await collect((await apps.start({ ...accepting, ...withId() })).bunny, Pack);
    await until(() => seen.includes('kept'));
  });

  it('fails the doctor until mqtt-delivery is accepted, and the doctor claims nothing of client ids', async () => {
    const refused = await doctor(broker.url, '--accept-risks', '');
    expect(refused).toMatchObject({ code: 1, problems: ['delivery'] });
    expect(refused.about('sessions')).toMatchObject([{ level: 'unchecked' }]);

    const accepted = await doctor(broker.url, '--accept-risks', 'mqtt-delivery');
    expect([accepted.code, accepted.about('delivery')[0].level]).toEqual([0, 'warning']);
  });
});
