import { NestFactory } from '@nestjs/core';
import { AmqpConnection, RabbitMQModule, RabbitRPC, RabbitSubscribe } from '@golevelup/nestjs-rabbitmq';
import { controllerOf, moduleOf } from '../../test/support/plain-nest.js';
import { fieldsMaker, QUORUM_QUEUE } from '../workload.js';

export async function start(spec, handle) {
  const { url, name, concurrency = 10, measure, batch } = spec;
  const isRequest = measure === 'round trip';
  const batchOptions = batch && { size: batch, timeout: 50 };
  const bind = (isRequest ? RabbitRPC : RabbitSubscribe)({
    exchange: name,
    routingKey: name,
    queue: name,
    queueOptions: QUORUM_QUEUE,
    batchOptions,
  });
  const workOne = async ({ content }) => {
    const value = await handle(Number(content));
    return isRequest ? value : undefined;
  };
  const work = batch ? async (all) => all.forEach(({ content }) => handle(Number(content))) : workOne;
  const rabbit = RabbitMQModule.forRoot({
    uri: url,
    exchanges: [{ name, type: 'direct' }],
    prefetchCount: batch ? batch * concurrency : concurrency,
    enableControllerDiscovery: true,
    defaultPublishOptions: { persistent: true },
    connectionManagerOptions: { connectionOptions: { noDelay: true } },
  });
  const module = moduleOf({ imports: [rabbit], controllers: [controllerOf({ work: [bind, work] })] });
  const amqp = (await NestFactory.createApplicationContext(module, { logger: ['error'] })).get(AmqpConnection);
  const fields = fieldsMaker(spec);
  return {
    send: (n) => amqp.publish(name, name, fields(n)),
    request: (n) => amqp.request({ exchange: name, routingKey: name, payload: fields(n) }),
  };
}
