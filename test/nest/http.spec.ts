import {
  Body,
  ClassSerializerInterceptor,
  Controller,
  Post,
  UnauthorizedException,
  ValidationPipe,
} from '@nestjs/common';
import { APP_GUARD, APP_INTERCEPTOR } from '@nestjs/core';
import { ExpressAdapter } from '@nestjs/platform-express';
import { FastifyAdapter } from '@nestjs/platform-fastify';
import { ApiBody, ApiOkResponse, DocumentBuilder, SwaggerModule } from '@nestjs/swagger';
import { Test } from '@nestjs/testing';
import { jsonSchemaOf, MessagePipe, OnMessage, ProtobunnyModule, ProtobunnyService } from 'nestjs-protobunny';
import { createHarness } from 'nestjs-protobunny/testing';
import { loadMessages } from '../../lib/codegen/index.js';
import { project, proto3 } from '../codegen/project.js';
import { Order } from '../fixtures/generated/shop/index.js';
import { Pack } from '../fixtures/generated/shop/tasks/index.js';
import { useApps } from '../support/app.js';

const apps = useApps();
const BIG = '9007199254740993';

@Controller()
class Orders {
  constructor(readonly bunny: ProtobunnyService) {}

  @Post()
  @ApiBody({ schema: jsonSchemaOf(Order) })
  @ApiOkResponse({ schema: jsonSchemaOf(Order) })
  async create(@Body(new MessagePipe(Order)) order: Order) {
    await this.bunny.publish(order);
    return order;
  }

  @Post('wrapped') wrapped(@Body('order', new MessagePipe(Order, { ignoreUnknownFields: true })) order: Order) {
    return { orders: [order] };
  }

  @OnMessage(Pack) pack() {}
}

async function start(options, { providers = [] } = {}) {
  const metadata = { imports: [ProtobunnyModule.forRoot()], controllers: [Orders], providers };
  return apps.track(await createHarness(Test.createTestingModule(metadata).setLogger(apps.logger), options));
}

describe.each([
  ['express', ExpressAdapter],
  ['fastify', FastifyAdapter],
])('on %s, with ValidationPipe and the serializer', (platform, Adapter) => {
  let harness;
  let post;
  beforeEach(async () => {
    const setup = (app) => app.useGlobalPipes(new ValidationPipe({ whitelist: true, transform: true }));
    const providers = [{ provide: APP_INTERCEPTOR, useClass: ClassSerializerInterceptor }];
    harness = await start({ adapter: new Adapter(), setup, inheritAppConfig: true }, { providers });
    await harness.app.listen(0, '127.0.0.1');
    post = async (body, path = '') => {
      const content = body && { headers: { 'content-type': 'application/json' }, body };
      const response = await fetch(`${await harness.app.getUrl()}/${path}`, { method: 'POST', ...content });
      return [response.status, await response.json()];
    };
  });

  it('ProtoJSON goes in and comes out', async () => {
    const order = { id: 'a', amount: BIG };
    expect(await post(JSON.stringify(order))).toEqual([201, order]);
    expect(await post(JSON.stringify({ order: { ...order, more: 1 } }), 'wrapped')).toEqual([201, { orders: [order] }]);
    expect(harness.published(Order)).toEqual([new Order({ id: 'a', amount: BigInt(BIG) })]);
    expect(harness.app.getHttpAdapter().getType()).toBe(platform);
  });

  it("what does not fit is a 400 with the field's path", async () => {
    const cases = [
      ['{"amount": "many"}', 'shop.Order.amount: expected'],
      [`{"amount": ${BIG}}`, 'shop.Order.amount: expected'],
      ['{"id": "\\ud800"}', 'shop.Order.id: '],
      ['{"idd": 1}', 'idd'],
      ['[]', 'expected an object'],
      [undefined, 'expected an object'],
    ];
    for (const [body, text] of cases) {
      expect(await post(body)).toMatchObject([400, { statusCode: 400, message: expect.stringContaining(text) }]);
    }
    expect(harness.published()).toEqual([]);
  });

  it('Swagger shows the schema', () => {
    const { paths, components } = SwaggerModule.createDocument(harness.app, new DocumentBuilder().build());
    const { schema } = paths['/'].post.requestBody.content['application/json'];
    expect(schema).toMatchObject({ title: 'shop.Order', properties: { amount: { type: 'string', format: 'int64' } } });
    expect(components.schemas).toEqual({});
  });
});

describe('jsonSchemaOf', () => {
  const load = (body) => loadMessages({ includeDirectories: [project({ 'a.proto': proto3(body) })] });

  it('writes each kind of field as OpenAPI 3.0 has it', () => {
    const { Node } = load(`import "google/protobuf/timestamp.proto"; import "google/protobuf/struct.proto";
      enum Tier { TIER_FREE = 0; }
      message Node { bytes raw_data = 1; map<int32, Tier> tiers = 2; repeated Node nodes = 3;
        google.protobuf.Timestamp at = 4; google.protobuf.ListValue list = 5; uint32 link = 6 [json_name = "$ref"]; }`);
    expect(jsonSchemaOf(Node).properties).toEqual({
      rawData: { type: 'string', format: 'byte' },
      tiers: { type: 'object', additionalProperties: { title: 'Tier', type: 'string', enum: ['TIER_FREE'] } },
      nodes: { type: 'array', items: { title: 'Node', type: 'object' } },
      at: { type: 'string', format: 'date-time' },
      list: { type: 'array', items: {} },
      link: { type: 'integer', format: 'uint32' },
    });
  });

  it('stays small for twenty types that all hold each other', () => {
    const numbers = [...Array(20).keys()];
    const fields = numbers.map((number) => `M${number} f${number} = ${number + 1};`).join(' ');
    const { M0 } = load(numbers.map((number) => `message M${number} { ${fields} }`).join('\n'));
    const schema = jsonSchemaOf(M0);
    expect(Object.keys(schema.properties.f19.properties)).toHaveLength(20);
    expect(JSON.stringify(schema).match(/"title"/g).length).toBeLessThanOrEqual(2_001);
  });
});

describe('a global guard that was written for HTTP', () => {
  const guarded = (guard) => ({ providers: [{ provide: APP_GUARD, ...guard }] });
  class Bearer {
    canActivate(context) {
      return context.switchToHttp().getRequest().headers.authorization !== undefined;
    }
  }
  async function failuresOf(options, metadata) {
    const harness = await start(options, metadata);
    await harness.publish(new Pack());
    await harness.settled();
    return harness.failures().map(({ error }) => error.message);
  }

  it('leaves handlers alone without inheritAppConfig', async () => {
    const options = { inheritAppConfig: false, adapter: new ExpressAdapter() };
    expect(await failuresOf(options, guarded({ useClass: Bearer }))).toEqual([]);
  });

  it('is named as the likely cause with it', async () => {
    const hint = /'authorization'\)\)\. If a guard .* probably expects an HTTP request.*inheritAppConfig/;
    const failures = await failuresOf({ http: false }, guarded({ useClass: Bearer }));
    expect(failures).toEqual(["Cannot read properties of undefined (reading 'authorization')"]);
    expect(apps.logger.lines.warn).toEqual([expect.stringMatching(hint)]);
  });

  it('keeps its own refusal, and gets a warning', async () => {
    class Strict {
      canActivate() {
        throw new UnauthorizedException();
      }
    }
    expect(await failuresOf({ http: false }, guarded({ useClass: Strict }))).toEqual(['Unauthorized']);
    expect(apps.logger.lines.warn).toEqual([expect.stringContaining('Orders.pack failed (Unauthorized). If a guard')]);
  });

  it("is not blamed for a handler's own TypeError", async () => {
    @Controller()
    class Buggy {
      @OnMessage(Pack) pack(task) {
        return task.missing.id;
      }
    }
    const providers = [{ provide: APP_INTERCEPTOR, useClass: ClassSerializerInterceptor }];
    const { bunny } = await apps.start({}, { controllers: [Buggy], providers });
    await expect(bunny.request(new Pack())).rejects.toThrow(/^Cannot read properties of undefined \(reading 'id'\)$/);
  });
});
