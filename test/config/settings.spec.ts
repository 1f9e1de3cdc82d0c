import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { resolveSettings } from '../../lib/config/resolve-settings.js';
import { recordingLogger } from '../support/app.js';

describe('settings', () => {
  let project;
  beforeEach(() => {
    project = mkdtempSync(join(tmpdir(), 'protobunny-settings-'));
    mkdirSync(join(project, 'src'));
  });
  afterEach(() => rmSync(project, { recursive: true }));

  function resolve(options, env = {}, protobunny = undefined) {
    writeFileSync(join(project, 'package.json'), JSON.stringify({ protobunny }));
    return resolveSettings(options, recordingLogger(), env, join(project, 'src'));
  }

  it('default to RabbitMQ on localhost', () => {
    expect(resolve({})).toMatchObject({ backend: 'rabbitmq', urls: ['amqp://localhost:5672'], prefix: 'pb' });
  });

  it('come from options, then the environment, then package.json', () => {
    const env = { PROTOBUNNY_BACKEND: 'nats', PROTOBUNNY_MESSAGES_PREFIX: 'env' };
    const file = { backend: 'mosquitto', prefix: 'file' };
    expect(resolve({ backend: 'python', prefix: '' }, env, file)).toMatchObject({ backend: 'memory', prefix: '' });
    expect(resolve({ url: 'rediss://cache' }, env, file)).toMatchObject({ backend: 'redis', urls: ['rediss://cache'] });
    expect(resolve({}, env, file)).toMatchObject({ backend: 'nats', prefix: 'env' });
    expect(resolve({}, { PROTOBUNNY_BACKEND: '' }, file)).toMatchObject({ backend: 'mqtt', prefix: 'file' });
  });

  it.each([
    ['rabbitmq', { RABBITMQ_URL: 'amqps://a:b@mq/v', RABBITMQ_HOST: 'other' }, 'amqps://a:b@mq/v'],
    [
      'rabbitmq',
      { RABBITMQ_USER: 'a', RABBITMQ_PASS: 'p@/%', RABBITMQ_VHOST: '/' },
      'amqp://a:p%40%2F%25@localhost:5672/%2F',
    ],
    ['rabbitmq', { RABBITMQ_HOST: '::1', RABBITMQ_PORT: 'tcp://10.0.0.1:5673' }, 'amqp://[::1]:5673'],
    ['redis', { REDIS_HOST: 'cache', REDIS_PASSWORD: 'p', REDIS_DB: '2' }, 'redis://:p@cache:6379/2'],
    ['redis', { REDIS_PORT: 'tcp://192.0.2.1:6380' }, 'redis://192.0.2.1:6380'],
    ['redis', { REDIS_PORT: 'tcp://[2001:db8::1]:6380' }, 'redis://[2001:db8::1]:6380'],
    ['nats', { NATS_USERNAME: 'a', NATS_PASSWORD: 'b', NATS_PORT: '1' }, 'nats://a:b@localhost:1'],
    ['mqtt', { MOSQUITTO_HOST: 'a' }, 'mqtt://a:1883'],
    ['mqtt', { MOSQUITTO_HOST: 'a', MQTT_HOST: 'b' }, 'mqtt://b:1883'],
  ])('build the %s URL from %j', (backend, env, url) => {
    expect(resolve({ backend }, env).urls).toEqual([url]);
  });

  it.each([
    [{ urls: ['nats://a', 'tls://b:1'] }, {}, ['nats://a', 'tls://b:1']],
    [{ url: 'amqp://u:p,q@a, amqp://u:p,q@b' }, {}, ['amqp://u:p,q@a', 'amqp://u:p,q@b']],
    [{ backend: 'redis' }, { REDIS_URL: 'redis://a,redis://b/1' }, ['redis://a', 'redis://b/1']],
  ])('read several nodes from %j and %j', (options, env, urls) => {
    expect(resolve(options, env).urls).toEqual(urls);
  });

  it.each([
    [{ url: 'nats://a', urls: ['nats://b'] }, {}, /both url and urls/],
    [{ urls: [] }, {}, /options\.urls must be a list of at least one/],
    [{ urls: ['nats://a', 'redis://b'] }, {}, /options\.urls does not fit the nats backend/],
    [{ url: 'nats://a:4222,b:4222' }, {}, /write each URL whole/],
    [{ url: 'nats://a,b' }, {}, /write each URL whole/],
    [{ backend: 'kafka' }, {}, /options\.backend must be one of rabbitmq, redis.*'kafka'/],
    [{}, { PROTOBUNNY_BACKEND: 'constructor' }, /PROTOBUNNY_BACKEND must be one of/],
    [{ prefx: 'a' }, {}, /unknown option 'prefx'. Did you mean prefix\?/],
    [{ retry: { attemps: 2 } }, {}, /options\.retry has an unknown option 'attemps'/],
    [{ retry: null }, {}, /options\.retry must be an object, but is null\.$/],
    [{ retry: [3] }, {}, /options\.retry must be an object, but is a list\.$/],
    [{ redis: 'redis://u:hunter2@a' }, {}, /^(?!.*hunter2)options\.redis must be an object, but is a string/],
    [{ acceptRisks: ['redis'] }, {}, /options\.acceptRisks\[0\] must be one of redis-persistence/],
    [{}, { PROTOBUNNY_ACCEPT_RISKS: 'mqtt-delivery,all' }, /PROTOBUNNY_ACCEPT_RISKS must be one of .*'all'/],
    [{ lease: '30s' }, {}, /options\.lease must be a number of milliseconds/],
    [{ concurrency: 0 }, {}, /options\.concurrency must be a whole number from 1/],
    [{ messages: {} }, {}, /generated root index/],
    [{}, { PROTOBUNNY_MESSAGES_PREFIX: 'a/b' }, /PROTOBUNNY_MESSAGES_PREFIX must be/],
    [{}, { RABBITMQ_PORT: 'amqp' }, /RABBITMQ_PORT must be a port number/],
    ...['a b', 'a.', '.a', 'a.*', 'a.tasks', '_reply'].map((prefix) => [{ prefix }, {}, /options\.prefix must be/]),
  ])('refuse %j with %j', (options, env, expected) => {
    expect(() => resolve(options, env)).toThrow(expected);
  });

  it.each([
    [{ url: 'http://user:s3cret@host' }, /unknown scheme/],
    [{ url: 'amqp://user:s3cret/x@host' }, /not a valid URL/],
    [{ url: 'amqp://user:12/s3cret@host' }, /not a valid URL/],
    [{ url: 'amqp://user:s3cret%@host' }, /not a valid URL/],
    [{ url: 'amqp://user:s3cret@host', backend: 'redis' }, /does not fit the redis backend/],
    [{ backend: 'amqp://user:s3cret@host' }, /options\.backend must be one of .*amqp:\/\/…@host/],
    [{ url: new URL('amqp://user:s3cret@host') }, /must be a string/],
  ])('refuse %j without repeating the password', (options, expected) => {
    expect(() => resolve(options)).toThrow(expected);
    expect(() => resolve(options)).toThrow(expect.objectContaining({ stack: expect.not.stringContaining('s3cret') }));
  });
});
