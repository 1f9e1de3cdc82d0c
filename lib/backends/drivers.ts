// The optional peers, each loaded on first use. A bundler lets a missing one pass only if its import stands in a `try`.
import { BrokerFault } from '../transport/broker-fault.js';

export async function loadAmqplib(): Promise<typeof import('amqplib')> {
  try {
    return await import('amqplib');
  } catch (error) {
    throw explain('amqplib', error);
  }
}

export async function loadIoredis(): Promise<Pick<typeof import('ioredis'), 'Redis'>> {
  try {
    return await import('ioredis');
  } catch (error) {
    throw explain('ioredis', error);
  }
}

export async function loadNats(): Promise<typeof import('@nats-io/transport-node')> {
  try {
    return await import('@nats-io/transport-node');
  } catch (error) {
    throw explain('@nats-io/transport-node', error);
  }
}

export async function loadMqtt(): Promise<typeof import('mqtt')> {
  try {
    return await import('mqtt');
  } catch (error) {
    throw explain('mqtt', error);
  }
}

export async function loadPg(): Promise<Pick<typeof import('pg'), 'Client'>> {
  try {
    // Before 8.15 it has no named exports.
    return (await import('pg')).default;
  } catch (error) {
    throw explain('pg', error);
  }
}

function explain(name: string, error: unknown): unknown {
  const { code } = error as { code?: unknown };
  if (code !== 'ERR_MODULE_NOT_FOUND' && code !== 'MODULE_NOT_FOUND') return error;
  return new BrokerFault(`This backend's driver is not installed. Run: npm install ${name}`, { cause: error });
}
