import { register } from 'node:module';
import { NestFactory } from '@nestjs/core';
import {
  ClientProxyFactory,
  Ctx,
  EventPattern,
  MessagePattern,
  MqttRecordBuilder,
  Payload,
  Transport,
} from '@nestjs/microservices';
import { lastValueFrom } from 'rxjs';
import { controllerOf, moduleOf } from '../../test/support/plain-nest.js';
import { fieldsMaker, QUORUM_QUEUE } from '../workload.js';

register('./resolve-from-bench.js', import.meta.url);

function configure({ backend, url, name, concurrency = 10 }) {
  const { hostname: host, port } = new URL(url);
  if (backend === 'redis') return { transport: Transport.REDIS, options: { host, port } };
  if (backend === 'nats') return { transport: Transport.NATS, options: { servers: [url] } };
  if (backend === 'mqtt') return { transport: Transport.MQTT, options: { url, subscribeOptions: { qos: 1 } } };
  const socketOptions = { connectionOptions: { noDelay: true } };
  const options = {
    urls: [url],
    queue: name,
    queueOptions: QUORUM_QUEUE,
    persistent: true,
    prefetchCount: concurrency,
    socketOptions,
  };
  return { transport: Transport.RMQ, options, serverOptions: { noAck: false } };
}

export async function start(spec, handle) {
  const { backend, name, measure } = spec;
  const { transport, options, serverOptions } = configure(spec);
  const bind = (target, key, descriptor) => {
    Payload()(target, key, 0);
    Ctx()(target, key, 1);
    (measure === 'round trip' ? MessagePattern : EventPattern)(name)(target, key, descriptor);
  };
  const work = async ({ content }, context) => {
    const value = await handle(Number(content));
    if (backend === 'rabbitmq') context.getChannelRef().ack(context.getMessage());
    return value;
  };
  const module = moduleOf({ controllers: [controllerOf({ work: [bind, work] })] });
  const settings = { transport, options: { ...options, ...serverOptions }, logger: ['error'] };
  const app = await NestFactory.createMicroservice(module, settings);
  await app.listen();
  const client = ClientProxyFactory.create({ transport, options });
  await client.connect();
  if (backend === 'mqtt') for (const side of [app, client]) side.unwrap().stream.setNoDelay(true);

  const fields = fieldsMaker(spec);
  const payload = backend === 'mqtt' ? (n) => new MqttRecordBuilder(fields(n)).setQoS(1).build() : fields;
  return {
    send: (n) => lastValueFrom(client.emit(name, payload(n)), { defaultValue: undefined }),
    request: (n) => lastValueFrom(client.send(name, payload(n))),
  };
}
