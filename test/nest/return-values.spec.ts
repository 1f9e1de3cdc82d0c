import { Catch, ClassSerializerInterceptor, Controller, UseFilters, UseInterceptors } from '@nestjs/common';
import { APP_INTERCEPTOR, Reflector } from '@nestjs/core';
import { RpcException } from '@nestjs/microservices';
import { Exclude } from 'class-transformer';
import { OnMessage, ProtobunnyModule, ProtobunnyService, ReturnCode } from 'nestjs-protobunny';
import { catchError, defer, EMPTY, map, of, throwError } from 'rxjs';
import { Pack } from '../fixtures/generated/shop/tasks/index.js';
import { collectResults, useApps } from '../support/app.js';
import { until } from '../support/until.js';

const apps = useApps();

function controllerWith(work, { onMethod = () => undefined, onClass = () => undefined } = {}) {
  @Controller()
  @onClass
  class Jobs {
    @onMethod @OnMessage(Pack) work(task) {
      return work(task);
    }
  }
  return Jobs;
}

const outcomeOf = (bunny) =>
  bunny.request(new Pack({ id: 'a' })).then(
    ({ returnValue }) => ({ value: returnValue }),
    async ({ message }) => ({ error: message, dead: await bunny.getQueue(Pack).getDeadLetterCount() }),
  );

describe.each(['@OnMessage', 'subscribe'])('what a handler returns under %s', (way) => {
  it.each([
    ['a cold Observable', () => defer(async () => 'ran'), { value: 'ran' }],
    ['a promise of an Observable', async () => of(1, 2), { value: 2 }],
    ['an empty Observable', () => EMPTY, { value: undefined }],
    ['a failing Observable', () => throwError(() => new Error('boom')), { error: 'boom', dead: 1 }],
    ['an Observable of a Result', (task) => of(task.makeResult({ error: 'no' })), { error: 'no', dead: 0 }],
    ['an Error', () => new RangeError('boom'), { error: 'boom', dead: 1 }],
  ])('counts as it should for %s', async (_, work, expected) => {
    const { bunny } = await apps.start({}, way === 'subscribe' ? {} : { controllers: [controllerWith(work)] });
    if (way === 'subscribe') await bunny.subscribe(Pack, work);
    expect(await outcomeOf(bunny)).toEqual(expected);
  });
});

it('runs the Observables of result listeners and of the logger', async () => {
  const { bunny } = await apps.start();
  const ran = [];
  await bunny.subscribeResults(Pack, () => defer(async () => ran.push('listener')));
  await bunny.subscribeLogger(() => defer(async () => ran.push('logger')));
  await bunny.publishResult(new Pack().makeResult());
  await until(() => ran.length === 2);
  expect(ran.sort()).toEqual(['listener', 'logger']);
});

it.each([
  ['an RpcException', () => new RpcException('mapped')],
  ['a promise of one', async () => new RpcException('mapped')],
  ['an Observable of an Error', () => of(new Error('mapped'))],
])('fails and retries a task whose filter returns %s', async (_, handle) => {
  @Catch()
  class Filter {
    catch = handle;
  }
  let runs = 0;
  const work = () => Promise.reject(new Error(`run ${++runs}`));
  const controllers = [controllerWith(work, { onMethod: UseFilters(new Filter()) })];
  const { bunny } = await apps.start({ retry: { attempts: 2, delay: 0 } }, { controllers });
  expect([await outcomeOf(bunny), runs]).toEqual([{ error: 'mapped', dead: 1 }, 2]);
});

const piping = (operator) => ({ intercept: (_, next) => next.handle().pipe(operator) });
const serializer = () => new ClassSerializerInterceptor(new Reflector());

const PLACES = {
  'on the method': (work, interceptor) =>
    apps.start({}, { controllers: [controllerWith(work, { onMethod: UseInterceptors(...[interceptor].flat()) })] }),
  'on the class': (work, interceptor) =>
    apps.start({}, { controllers: [controllerWith(work, { onClass: UseInterceptors(interceptor) })] }),
  'as APP_INTERCEPTOR': (work, useValue) =>
    apps.start({}, { controllers: [controllerWith(work)], providers: [{ provide: APP_INTERCEPTOR, useValue }] }),
  'from main.ts': async (work, interceptor) => {
    const app = await apps.create({}, { controllers: [controllerWith(work)] });
    await app.useGlobalInterceptors(interceptor).listen();
    return { bunny: app.get(ProtobunnyService) };
  },
  'from main.ts, beside HTTP': async (work, interceptor) => {
    const app = await apps.http({}, { controllers: [controllerWith(work)] });
    app
      .useGlobalInterceptors(interceptor)
      .connectMicroservice(ProtobunnyModule.microservice(), { inheritAppConfig: true });
    await (await app.startAllMicroservices()).init();
    return { bunny: app.get(ProtobunnyService) };
  },
};

describe.each(Object.keys(PLACES))('behind an interceptor %s', (place) => {
  it.each([
    ['ClassSerializerInterceptor', serializer],
    ['an envelope', () => piping(map((data) => ({ data })))],
    ['one that drops the value', () => piping(map(() => undefined))],
  ])("a handler's Result survives %s", async (_, make) => {
    const { bunny } = await PLACES[place]((task) => task.makeResult({ error: 'declined', returnValue: [1] }), make());
    const results = await collectResults(bunny, Pack);
    expect(await outcomeOf(bunny)).toEqual({ error: 'declined', dead: 0 });
    await until(() => results.length > 0);
    expect(results).toMatchObject([{ returnCode: ReturnCode.FAILURE, returnValue: [1], source: { id: 'a' } }]);
  });
});

describe('behind an interceptor', () => {
  class User {
    name = 'ada';
    @Exclude() password = 'secret';
  }
  const withUser = (task) => task.makeResult({ returnValue: new User() });
  const envelope = piping(map((data) => ({ data })));
  const replacing = piping(map((result) => result.source.makeResult({ returnValue: 'replaced' })));

  it.each([
    [
      '@Exclude still hides',
      (task) => task.makeResult({ returnValue: new User() }),
      serializer(),
      { value: { name: 'ada' } },
    ],
    ['@Exclude hides under an envelope', withUser, [envelope, serializer()], { value: { name: 'ada' } }],
    ['@Exclude hides above an envelope', withUser, [serializer(), envelope], { value: { name: 'ada' } }],
    [
      '@Exclude hides where the copy is gone',
      withUser,
      [piping(map((value) => JSON.stringify(value))), serializer()],
      { value: expect.not.stringMatching('secret') },
    ],
    ['a plain value is reshaped', () => 1, piping(map((data) => ({ data }))), { value: { data: 1 } }],
    ['another Result replaces it', (task) => task.makeResult({ error: 'no' }), replacing, { value: 'replaced' }],
    ['a returned Error stays a failure', () => new Error('boom'), serializer(), { error: 'boom', dead: 1 }],
    ['a caught error is a success', () => Promise.reject(new Error()), piping(catchError(() => of(0))), { value: 0 }],
  ])('%s', async (_, work, interceptor, expected) => {
    expect(await outcomeOf((await PLACES['on the method'](work, interceptor)).bunny)).toEqual(expected);
  });
});
