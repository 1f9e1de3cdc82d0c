import { BadRequestException, Controller, UseFilters } from '@nestjs/common';
import { BaseRpcExceptionFilter, RpcException } from '@nestjs/microservices';
import { OnMessage, RemoteError } from 'nestjs-protobunny';
import { Pack } from '../../fixtures/generated/shop/tasks/index.js';
import { useApps } from '../../support/app.js';
import { describeBackends, describeBroker, having, startBroker } from '../../support/brokers/index.js';

const throwing = (make) => () => {
  throw make();
};
const explode = throwing(() => new Error('from a trap'));

const BINDINGS = {
  subscribe: async (apps, work) => {
    const { bunny } = await apps.start();
    await bunny.subscribe(Pack, work);
    return bunny;
  },
  '@OnMessage': (apps, work) => startController(apps, work, []),
  '@OnMessage with a filter': (apps, work) => startController(apps, work, [new BaseRpcExceptionFilter()]),
};

async function startController(apps, work, filters) {
  @Controller()
  @UseFilters(...filters)
  class Jobs {
    @OnMessage(Pack) work() {
      return work();
    }
  }
  return (await apps.start({}, { controllers: [Jobs] })).bunny;
}

async function failureOf(apps, bunny, task = new Pack()) {
  const answer = await bunny.request(task).catch((error) => error);
  expect(answer).toBeInstanceOf(RemoteError);
  const letters = await bunny.getQueue(Pack).getDeadLetters();
  expect(letters).toHaveLength(1);
  return { answer, letter: letters[0], line: apps.logger.lines.error.find((text) => text.includes('failed on')) };
}

describe.each(Object.keys(BINDINGS))('a failure under %s', (name) => {
  const apps = useApps();
  const fail = async (make) => failureOf(apps, await BINDINGS[name](apps, throwing(make)));

  it.each([
    ['an HttpException', () => new BadRequestException(['the-detail'])],
    ['an RpcException', () => new RpcException({ message: ['the-detail'] })],
    ['a cause', () => new Error('fetch failed', { cause: new Error('outer', { cause: new Error('the-detail') }) })],
    ['an AggregateError', () => new AggregateError([new Error('a'), new Error('the-detail')], 'all failed')],
    ['a plain object', () => ({ message: 'no', nested: { why: 'the-detail' } })],
  ])('keeps what %s carries in the log and the dead letter', async (_, make) => {
    const { letter, line } = await fail(make);
    expect([line, letter.stack]).toEqual([expect.stringMatching('the-detail'), expect.stringMatching('the-detail')]);
  });

  it("keeps an Error's other properties out, as they may hold credentials", async () => {
    const { letter, line } = await fail(() => Object.assign(new Error('401'), { config: { token: 'secret' } }));
    expect(line + letter.stack).not.toMatch('secret');
  });

  it.each([
    ['a symbol', () => Symbol('odd')],
    ['null', () => null],
    ['an object with no prototype', () => Object.create(null)],
    [
      'getters that throw',
      () => Object.defineProperties(new Error(), { message: { get: explode }, cause: { get: explode } }),
    ],
    ['a proxy that throws', () => new Proxy({}, { get: explode, has: explode, getPrototypeOf: explode })],
    ['a revoked proxy', () => (({ proxy, revoke }) => (revoke(), proxy))(Proxy.revocable({}, {}))],
    [
      'an error that is its own cause',
      () => ((error) => Object.assign(error, { cause: error, errors: [error] }))(new Error()),
    ],
    ['half a character', () => new Error('\ud83d')],
    ['20 MB of text', () => new Error('é'.repeat(10_000_000))],
  ])('is reported for %s', async (_, make) => {
    const { letter, line } = await fail(make);
    expect(line.length).toBeLessThan(20_000);
    expect(Buffer.byteLength(letter.stack)).toBeLessThanOrEqual(4_000);
  });
});

describeBackends(
  "a dead letter's stack",
  (target) => {
    const apps = useApps(target.options);

    it('has each cause within its size, and reaches no caller', async () => {
      function innermostPlace() {
        return new RangeError('the root cause');
      }
      const work = throwing(() => new Error(`línea\n${'x'.repeat(9_000)}`, { cause: innermostPlace() }));
      const bunny = await BINDINGS.subscribe(apps, work);
      const { answer, letter } = await failureOf(apps, bunny);
      expect(letter.stack).toMatch(/^Error: línea.*\nCaused by: RangeError: the root cause\n {4}at innermostPlace/s);
      expect([Buffer.byteLength(letter.stack) <= 4_000, letter.headers]).toEqual([true, {}]);
      expect(JSON.stringify([answer.message, answer.result])).not.toMatch(/root cause|innermostPlace/);
    });
  },
  having('inspection'),
);

describeBroker('nats', "a message at the broker's size limit", () => {
  let broker;
  beforeAll(async () => (broker = await startBroker('nats', { config: ['max_payload: 65536'] })));
  afterAll(() => broker.dispose());
  const apps = useApps(() => ({ url: broker.url }));

  it('still becomes a dead letter, with less of a stack', async () => {
    const bunny = await BINDINGS.subscribe(
      apps,
      throwing(() => new Error('é'.repeat(3_000))),
    );
    const { letter } = await failureOf(apps, bunny, new Pack({ id: 'x'.repeat(65_536 - 4_096 - 100) }));
    expect(letter.stack).toMatch(/^Error: é+…$/);
  });
});
