import { NestFactory } from '@nestjs/core';
import { AmqpConnection, RabbitMQModule, RabbitRPC, RabbitSubscribe } from '@golevelup/nestjs-rabbitmq';
import { controllerOf, moduleOf } from '../../test/support/plain-nest.js';
import { fieldsMaker } from '../workload.js';

export async function start(spec, handle) {
  const { url, name, concurrency = 10, measure, untuned } = spec;
  const isRequest = measure === 'round trip';
  const bind = (isRequest ? RabbitRPC : RabbitSubscribe)({ exchange: name, routingKey: name, queue: name });
  const work = async ({ content }) => {
    const value = await handle(Number(content));
    return isRequest ? value : undefined;
  };
  const rabbit = RabbitMQModule.forRoot({
    uri: url,
    exchanges: [{ name, type: 'direct' }],
    prefetchCount: concurrency,
    enableControllerDiscovery: true,
    defaultPublishOptions: { persistent: true },
    connectionManagerOptions: { connectionOptions: { noDelay: !untuned } },
  });
  const module = moduleOf({ imports: [rabbit], controllers: [controllerOf({ work: [bind, work] })] });
  const amqp = (await NestFactory.createApplicationContext(module, { logger: ['error'] })).get(AmqpConnection);
  const fields = fieldsMaker(spec);
  return {
    send: (n) => amqp.publish(name, name, fields(n)),
    request: (n) => amqp.request({ exchange: name, routingKey: name, payload: fields(n) }),
  };
}
