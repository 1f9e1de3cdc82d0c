import { connect } from '@nats-io/transport-node';
import { MqttClient } from 'mqtt';
import { headerBlockOf } from '../../lib/transports/nats/driver-internals.js';
import { Pack } from '../fixtures/generated/shop/tasks/index.js';
import { useApps } from '../support/app.js';
import { describeBackends } from '../support/brokers/index.js';
import { until } from '../support/until.js';

describeBackends(
  'a release of the driver that acknowledges by itself',
  (target) => {
    const apps = useApps(target.options);

    it('is refused at startup', async () => {
      const set = function (handle) {
        Object.defineProperty(this, 'handleMessage', { value: (message, done) => handle(message, () => done()) });
      };
      const original = Object.getOwnPropertyDescriptor(MqttClient.prototype, 'handleMessage');
      Object.defineProperty(MqttClient.prototype, 'handleMessage', { set, configurable: true });
      try {
        await expect(apps.start()).rejects.toThrow('it acknowledges messages by itself. Install mqtt@');
      } finally {
        Object.defineProperty(MqttClient.prototype, 'handleMessage', original);
      }
    });
  },
  ['mqtt'],
);

describeBackends(
  "a release of the driver that renames a message's private fields",
  (target) => {
    const apps = useApps(target.options);

    it('gives the same headers', async () => {
      const client = await connect({ servers: target.options().url });
      const heard = [];
      client.subscribe(`TASKS.protobunny.${apps.prefix}.>`, { callback: (_, message) => void heard.push(message) });
      await client.flush();
      await (await apps.start()).bunny.publish(new Pack({ id: 'a' }), { headers: { tenant: 'acme' } });
      const message = await until(() => heard[0]).finally(() => client.close());

      expect(headerBlockOf({ headers: message.headers })).toBe(headerBlockOf(message));
      expect(headerBlockOf(message)).toContain('tenant: acme');
    });
  },
  ['nats'],
);
