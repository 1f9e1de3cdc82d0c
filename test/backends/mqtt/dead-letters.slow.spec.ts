import { doctor, jsonLines, useCli } from '../../cli/run-cli.js';
import { Order } from '../../fixtures/generated/shop/index.js';
import { Pack } from '../../fixtures/generated/shop/tasks/index.js';
import { collect, ids, useApps } from '../../support/app.js';
import { BOOT_TIMEOUT, describeBroker, startBroker } from '../../support/brokers/index.js';
import { until } from '../../support/until.js';

const fail = () => Promise.reject(new Error('boom'));

function useOwn(options) {
  const own = { options: () => ({ url: own.broker.url }) };
  beforeAll(async () => (own.broker = await startBroker('mqtt', options)), BOOT_TIMEOUT);
  afterAll(() => own.broker?.dispose());
  return own;
}

describeBroker('mqtt', 'dead letters on a Mosquitto with persistence and stock limits', () => {
  const own = useOwn({ stock: true, persistent: true });
  const apps = useApps(own.options);
  const cli = useCli(own, apps);
  const failed = (count) => until(() => apps.logger.lines.error.length === count);

  it('logs only the id, and keeps the whole letter through a restart of app and broker', async () => {
    const { bunny } = await apps.start();
    await bunny.subscribe(Pack, fail);
    const task = new Pack({ id: 'private-body' });
    await bunny.publish(task, { headers: { authorization: 'Bearer private-token' }, correlationId: 'c' });
    await failed(1);
    await apps.closeAll();
    await own.broker.stop();
    await own.broker.start();

    const letters = await (await apps.start()).bunny.getQueue(Pack).getDeadLetters();
    expect(letters).toMatchObject([
      { message: task, headers: { authorization: 'Bearer private-token' }, correlationId: 'c', reason: 'boom' },
    ]);
    expect(apps.logger.lines.error).toEqual([
      expect.stringMatching(`: boom\\. Kept as dead letter ${letters[0].id}\\.$`),
    ]);
    expect(JSON.stringify(apps.logger.lines)).not.toContain('private');
  });

  it('keeps more than a session would, oldest first, and an empty message too', async () => {
    const { bunny } = await apps.start();
    await bunny.subscribe(Pack, fail, { concurrency: 1 });
    await bunny.publishMany(['', ...ids(1_199)].map((id) => new Pack({ id })));
    await failed(1_200);

    const queue = bunny.getQueue(Pack);
    expect(await queue.getDeadLetterCount()).toBe(1_200);
    const [empty, ...rest] = await queue.getDeadLetters({ limit: 20 });
    expect([empty.body.length, empty.headers, rest.map(({ message }) => message.id)]).toEqual([0, {}, ids(19)]);
    expect(await queue.getDeadLetters({ offset: 1_199 })).toMatchObject([{ message: { id: '01198' } }]);
    expect([await queue.purgeDeadLetters([empty.id]), await queue.purgeDeadLetters()]).toEqual([1, 1_199]);
    expect(await queue.getDeadLetterCount()).toBe(0);
  });

  it("replays a group's letter to that group alone, and keeps it while the group has no worker", async () => {
    const { bunny } = await apps.start();
    const failing = await bunny.subscribe(Order, fail, { group: 'billing' });
    const others = [await collect(bunny, Order, { group: 'mail' }), await collect(bunny, Order)];
    await bunny.publish(new Order({ id: 'a' }));
    await failed(1);
    await failing.unsubscribe();
    const queue = bunny.getQueue(Order, 'billing');
    await expect(queue.replayDeadLetters()).rejects.toThrow('No worker is subscribed');

    const billing = await collect(bunny, Order, { group: 'billing' });
    expect([await queue.replayDeadLetters(), await queue.getDeadLetterCount()]).toEqual([1, 0]);
    await bunny.publish(new Order({ id: 'end' }));
    await until(() => [billing, ...others].every((seen) => seen.includes('end')));
    for (const seen of [billing, ...others]) expect(seen).toEqual(['a', 'end']);
  });

  it('lists, replays and purges them from the command line', async () => {
    const { bunny } = await apps.start();
    const runs = [];
    await bunny.subscribe(Pack, ({ id }) => (runs.push(id) <= 2 ? fail() : undefined), { concurrency: 1 });
    await bunny.publishMany(['a', 'b'].map((id) => new Pack({ id })));
    await failed(2);

    const letters = jsonLines((await cli.run(['dead', 'list', '--json'])).stdout);
    expect(letters).toMatchObject([{ message: { id: 'a' } }, { message: { id: 'b' } }]);
    expect((await cli.run(['dead', 'replay', 'Pack', letters[1].id])).stdout).toMatch('Replayed 1 dead letter');
    expect((await cli.run(['dead', 'purge', 'Pack', '--yes'])).stdout).toMatch('Purged 1 dead letter');
    await until(() => runs.length === 3);
    expect(runs).toEqual(['a', 'b', 'b']);
  });
});

describeBroker('mqtt', 'dead letters on a Mosquitto that retains nothing', () => {
  const own = useOwn({ config: ['retain_available false'] });
  const apps = useApps(() => ({ ...own.options(), mqtt: { clientId: 'worker' } }));

  it('leaves the message in its session, and the app and the doctor name the setting', async () => {
    const { app, bunny } = await apps.start();
    await bunny.subscribe(Pack, fail);
    await bunny.publish(new Pack({ id: 'a' }));
    await until(() => apps.logger.lines.warn.some((line) => line.includes('retain_available')));
    await app.close();

    const seen = await collect((await apps.start()).bunny, Pack);
    await until(() => seen.includes('a'));
    expect((await doctor(own.broker.url)).problems).toEqual(['dead letters']);
  });
});
