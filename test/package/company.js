// What a real app has around it before it meets this library.
export const COMPANY = [
  '@nestjs/config@4',
  '@nestjs/platform-fastify@11',
  '@nestjs/swagger@11',
  '@nestjs/throttler',
  'amqplib@0.10',
  'nestjs-cls',
];

export const COMPANY_FILES = {
  'src/auth.guard.ts': `import { CanActivate, ExecutionContext, Injectable } from '@nestjs/common';

@Injectable()
export class AuthGuard implements CanActivate {
  canActivate(context: ExecutionContext) {
    const request = context.switchToHttp().getRequest<{ headers: Record<string, string> }>();
    return request.headers.authorization !== 'Bearer revoked';
  }
}
`,
  'src/app.module.ts': `import { ClassSerializerInterceptor, Module } from '@nestjs/common';
import { ConfigModule } from '@nestjs/config';
import { APP_GUARD, APP_INTERCEPTOR } from '@nestjs/core';
import { ThrottlerGuard, ThrottlerModule } from '@nestjs/throttler';
import { ClsModule } from 'nestjs-cls';
import { AppController } from './app.controller';
import { AppService } from './app.service';
import { AuthGuard } from './auth.guard';

@Module({
  imports: [
    ConfigModule.forRoot({ isGlobal: true }),
    ThrottlerModule.forRoot([{ ttl: 1000, limit: 100 }]),
    ClsModule.forRoot({ global: true, middleware: { mount: true } }),
  ],
  controllers: [AppController],
  providers: [
    AppService,
    { provide: APP_GUARD, useClass: ThrottlerGuard },
    { provide: APP_GUARD, useClass: AuthGuard },
    { provide: APP_INTERCEPTOR, useClass: ClassSerializerInterceptor },
  ],
})
export class AppModule {}
`,
  'src/main.ts': `import { ValidationPipe } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { FastifyAdapter, NestFastifyApplication } from '@nestjs/platform-fastify';
import { AppModule } from './app.module';

async function bootstrap() {
  const app = await NestFactory.create<NestFastifyApplication>(AppModule, new FastifyAdapter());
  app.useGlobalPipes(new ValidationPipe({ whitelist: true }));
  await app.listen(process.env.PORT ?? 3000, '127.0.0.1');
}
void bootstrap();
`,
};

export const COMPANY_TEST = `import { Body, Controller, Post } from '@nestjs/common';
import { FastifyAdapter, NestFastifyApplication } from '@nestjs/platform-fastify';
import { ApiBody, DocumentBuilder, SwaggerModule } from '@nestjs/swagger';
import { Test } from '@nestjs/testing';
import { jsonSchemaOf, MessagePipe } from 'nestjs-protobunny';
import { createHarness } from 'nestjs-protobunny/testing';
import { AppModule } from '../src/app.module';
import { Later, SayHello } from '../src/generated/hello/tasks';

@Controller('echo')
class Echo {
  @Post()
  @ApiBody({ schema: jsonSchemaOf(Later) })
  echo(@Body(new MessagePipe(Later)) later: Later) {
    return later;
  }
}

it('takes and returns a message on Fastify, the only platform installed', async () => {
  const builder = Test.createTestingModule({ imports: [AppModule], controllers: [Echo] });
  const harness = await createHarness(builder, { inheritAppConfig: false });
  const app = harness.app as NestFastifyApplication;
  const payload = { at: '9007199254740993' };
  expect((await app.inject({ method: 'POST', url: '/echo', payload })).json()).toEqual(payload);
  expect(JSON.stringify(SwaggerModule.createDocument(app, new DocumentBuilder().build()))).toContain('int64');
  await harness.close();
});

it('names the throttler as the likely cause when handlers inherit it', async () => {
  const logger = { log: jest.fn(), warn: jest.fn(), error: jest.fn() };
  const builder = Test.createTestingModule({ imports: [AppModule] }).setLogger(logger);
  const harness = await createHarness(builder, { adapter: new FastifyAdapter(), inheritAppConfig: true });
  await expect(harness.bunny.request(new SayHello())).rejects.toThrow();
  expect(String(logger.warn.mock.calls)).toContain('probably expects an HTTP request');
  await harness.close();
});
`;
