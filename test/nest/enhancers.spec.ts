import {
  BadRequestException,
  Catch,
  Controller,
  Inject,
  Injectable,
  Scope,
  UseFilters,
  UseGuards,
  UseInterceptors,
  UsePipes,
  ValidationPipe,
} from '@nestjs/common';
import { APP_FILTER, APP_GUARD, APP_PIPE } from '@nestjs/core';
import { BaseRpcExceptionFilter, CONTEXT, Ctx, EventPattern, Payload, RpcException } from '@nestjs/microservices';
import {
  OnMessage,
  OnResult,
  ProtobunnyContext,
  ProtobunnyServer,
  ProtobunnyService,
  RequeueMessage,
  Result,
} from 'nestjs-protobunny';
import { concat, EMPTY, map, of, throwError } from 'rxjs';
import { Pack } from '../fixtures/generated/shop/tasks/index.js';
import { useApps } from '../support/app.js';
import { until } from '../support/until.js';

const apps = useApps();

/** Runs one task through a method with these decorators, and tells how it ended. */
async function outcomeOf(work, { above = [], below = [], onClass = [], providers = [] } = {}) {
  class Jobs {
    work(task) {
      return work(task);
    }
  }
  const descriptor = Object.getOwnPropertyDescriptor(Jobs.prototype, 'work');
  for (const decorate of [...below, OnMessage(Pack), ...above]) decorate(Jobs.prototype, 'work', descriptor);
  for (const decorate of [...onClass, Controller()]) decorate(Jobs);
  const { bunny } = await apps.start({ requeueDelay: 0 }, { controllers: [Jobs], providers });
  return bunny.request(new Pack({ id: 'a' })).then(
    ({ returnValue }) => ({ value: returnValue }),
    async ({ message }) => ({ error: message, dead: await bunny.getQueue(Pack).getDeadLetterCount() }),
  );
}

const fail = (error) => () => {
  throw error;
};
const boom = fail(new Error('boom'));

function filter(handle, ...types) {
  @Catch(...types)
  class Filter extends BaseRpcExceptionFilter {
    catch(error, host) {
      return handle(error, host, () => super.catch(error, host));
    }
  }
  return new Filter();
}

describe.each([
  ['without filters', []],
  ['beside a filter that does not match', [{ provide: APP_FILTER, useValue: filter(() => of('no'), SyntaxError) }]],
])("a handler's own error %s", (_, providers) => {
  const throwing = fail(new BadRequestException('boom'));

  it.each([
    ['an Error', boom, {}],
    ['a rejection', async () => boom(), {}],
    ['a string', fail('boom'), {}],
    ['an RpcException', fail(new RpcException('boom')), {}],
    ['an RpcException with an object', fail(new RpcException({ code: 5, message: 'boom' })), {}],
    [
      'a failing Observable',
      () =>
        concat(
          of(1),
          throwError(() => new Error('boom')),
        ),
      {},
    ],
    ['an error behind an interceptor', boom, { below: [UseInterceptors({ intercept: (_c, next) => next.handle() })] }],
    ["a guard's error", () => 1, { above: [UseGuards({ canActivate: throwing })] }],
    ["a pipe's error", () => 1, { above: [UsePipes({ transform: throwing })] }],
    ["an interceptor's error", () => 1, { above: [UseInterceptors({ intercept: throwing })] }],
  ])('reaches the FAILURE result for %s', async (_name, work, enhancers) => {
    expect(await outcomeOf(work, { ...enhancers, providers })).toEqual({ error: 'boom', dead: 1 });
    expect(apps.logger.lines.error).toContainEqual(expect.stringMatching(/^Jobs\.work failed.*boom/));
  });

  it('is a failure even when it is undefined', async () => {
    expect(await outcomeOf(fail(undefined), { providers })).toEqual({ error: 'undefined', dead: 1 });
  });
});

describe.each(['above', 'below', 'onClass', 'providers'])('a filter placed %s', (place) => {
  const withFilter = (work, handle) => {
    const instance = filter(handle);
    const entry = place === 'providers' ? { provide: APP_FILTER, useValue: instance } : UseFilters(instance);
    return outcomeOf(work, { [place]: [entry] });
  };

  it.each([
    ['returns a value', (error) => of(`saw ${error.message}`), { value: 'saw boom' }],
    ['returns EMPTY', () => EMPTY, { value: undefined }],
    ['returns a failing Observable', () => throwError(() => new Error('mapped')), { error: 'mapped', dead: 1 }],
    ["hands over to Nest's own", (_error, _host, inherited) => inherited(), { error: 'boom', dead: 1 }],
    ['only logs', async () => undefined, { error: 'boom', dead: 1 }],
    ['expects HTTP', (_error, host) => host.switchToHttp().getResponse().status(500), { error: 'boom', dead: 1 }],
  ])('that %s', async (_, handle, expected) => {
    expect(await withFilter(boom, handle)).toEqual(expected);
  });

  it('does not see RequeueMessage', async () => {
    let runs = 0;
    const work = () => (++runs === 1 ? fail(new RequeueMessage())() : runs);
    expect(await withFilter(work, () => of('swallowed'))).toEqual({ value: 2 });
  });
});

describe('Nest enhancers', () => {
  it('lets a guard refuse a message', async () => {
    const seen = [];
    const canActivate = (context) => (seen.push(context.getType(), context.switchToRpc().getContext().topic), false);
    expect(await outcomeOf(() => 1, { onClass: [UseGuards({ canActivate })] })).toMatchObject({
      error: 'Forbidden resource',
    });
    expect(seen).toEqual(['rpc', `${apps.prefix}.shop.tasks.Pack`]);
  });

  it('fails a message once, with a log line, under a global guard that expects HTTP', async () => {
    const guard = { canActivate: (context) => context.switchToHttp().getRequest().headers.authorization };
    const outcome = await outcomeOf(() => 1, { providers: [{ provide: APP_GUARD, useValue: guard }] });
    expect(outcome).toEqual({ error: expect.stringMatching(/authorization/), dead: 1 });
    expect(apps.logger.lines.error).toHaveLength(1);
  });

  it('runs pipes and interceptors around the handler', async () => {
    const above = [
      UsePipes({ transform: ({ id }) => `piped ${id}` }),
      UseInterceptors({ intercept: (_, next) => next.handle().pipe(map((value) => [value, 'intercepted'])) }),
    ];
    expect(await outcomeOf((text) => of('first', text), { above })).toEqual({ value: ['piped a', 'intercepted'] });
  });

  it('leaves messages, results and the context whole under a whitelisting ValidationPipe', async () => {
    const seen = {};
    @Controller()
    class Jobs {
      @OnMessage(Pack) work(task: Pack, @Ctx() context: ProtobunnyContext, @Payload('id') id: string) {
        Object.assign(seen, { task, id, attempt: context.attempt });
        return task.makeResult();
      }
      @OnResult(Pack) listen(@Ctx() context: ProtobunnyContext, @Payload() result: Result<Pack>) {
        Object.assign(seen, { source: result.source, topic: context.topic });
      }
    }
    const pipe = { provide: APP_PIPE, useValue: new ValidationPipe({ whitelist: true, transform: true }) };
    const { bunny } = await apps.start({}, { controllers: [Jobs], providers: [pipe] });
    const task = new Pack({ id: 'a', options: { rush: true } });
    await bunny.publish(task);
    await until(() => seen.source);
    expect(seen).toEqual({ task, id: 'a', attempt: 1, source: task, topic: `${apps.prefix}.shop.tasks.Pack.result` });
  });

  it('builds request-scoped providers for each message, also behind another provider', async () => {
    @Injectable({ scope: Scope.REQUEST })
    class Tenant {
      constructor(@Inject(CONTEXT) readonly request) {}
    }
    @Injectable()
    class Billing {
      constructor(readonly tenant: Tenant) {}
    }
    @Controller()
    class Jobs {
      constructor(readonly billing: Billing) {}
      @OnMessage(Pack) async work(task: Pack) {
        await new Promise((resolve) => setImmediate(resolve));
        if (task.id === 'bad') throw new Error('boom');
        return this.billing.tenant.request.getContext().headers.tenant;
      }
    }
    const { bunny } = await apps.start({}, { controllers: [Jobs], providers: [Tenant, Billing] });
    const answers = await Promise.all(['a', 'b'].map((tenant) => bunny.request(new Pack(), { headers: { tenant } })));
    expect(answers.map(({ returnValue }) => returnValue)).toEqual(['a', 'b']);
    await expect(bunny.request(new Pack({ id: 'bad' }))).rejects.toThrow('boom');
  });

  it('serves a controller that inherits its handler, and ignores handlers of other transports', async () => {
    class Base {
      @OnMessage(Pack) work() {
        return this.greeting;
      }
      @EventPattern('other') other() {}
    }
    @Controller()
    class Jobs extends Base {
      constructor(@Inject('greeting') readonly greeting) {
        super();
      }
    }
    const providers = [{ provide: 'greeting', useFactory: () => 'hello' }];
    const { bunny } = await apps.start({}, { controllers: [Jobs], providers });
    expect((await bunny.request(new Pack())).returnValue).toBe('hello');
  });

  it("calls a tracing tool's hooks around each message", async () => {
    const events = [];
    @Controller()
    class Jobs {
      @OnMessage(Pack) work() {
        events.push('work');
      }
    }
    const app = await apps.create({}, { controllers: [Jobs] });
    const server = app.get(ProtobunnyServer);
    server.setOnProcessingStartHook((_id, _context, run) => (events.push('start'), run()));
    server.setOnProcessingEndHook(() => events.push('end'));
    await app.listen();
    await app.get(ProtobunnyService).publish(new Pack());
    await until(() => events.length === 3);
    expect(events).toEqual(['start', 'work', 'end']);
  });
});
