// Copied into each app, so that what we rely on beyond Nest's documentation is checked on every major version.
import { Catch, Controller, Global, Module, UseFilters, ValidationPipe } from '@nestjs/common';
import { BaseRpcExceptionFilter, Ctx } from '@nestjs/microservices';
import { Test } from '@nestjs/testing';
import { OnMessage, ProtobunnyContext, ProtobunnyModule, ProtobunnyService } from 'nestjs-protobunny';
import { createHarness } from 'nestjs-protobunny/testing';
import { SendMail } from '../src/generated/mail/tasks/index.js';

@Catch()
class Inherited extends BaseRpcExceptionFilter {}

it.each([[[]], [[Inherited]]])("reports a handler's own error, with the filters %p", async (filters) => {
  @Controller()
  @UseFilters(...filters)
  class Failing {
    @OnMessage(SendMail)
    send(mail: SendMail, @Ctx() context: ProtobunnyContext) {
      throw new Error(`no route to ${mail.to} on attempt ${context.attempt}`);
    }
  }
  const builder = Test.createTestingModule({ imports: [ProtobunnyModule.forRoot()], controllers: [Failing] });
  const harness = await createHarness(builder, {
    setup: (app) => app.useGlobalPipes(new ValidationPipe({ whitelist: true, transform: true })),
  });
  await expect(harness.bunny.request(new SendMail({ to: 'ada' }))).rejects.toThrow('no route to ada on attempt 1');
  await harness.close();
});

it('drains before providers are destroyed, and disconnects after their last hook', async () => {
  const events: string[] = [];
  let started = () => {};
  @Controller()
  class Slow {
    @OnMessage(SendMail)
    async send() {
      started();
      await new Promise((resolve) => setTimeout(resolve, 100));
      events.push('handled');
    }
  }
  const pool = (bunny: ProtobunnyService) => ({
    onModuleDestroy: () => events.push('destroyed'),
    onApplicationShutdown: () => events.push(`connected: ${bunny.isConnected()}`),
  });
  @Global()
  @Module({ providers: [{ provide: 'pool', inject: [ProtobunnyService], useFactory: pool }] })
  class PoolModule {}

  const builder = Test.createTestingModule({ imports: [PoolModule, ProtobunnyModule.forRoot()], controllers: [Slow] });
  const harness = await createHarness(builder, { http: true });
  await new Promise<void>((resolve) => {
    started = resolve;
    void harness.publish(new SendMail());
  });
  await harness.close();
  expect(events).toEqual(['handled', 'destroyed', 'connected: true']);
});
