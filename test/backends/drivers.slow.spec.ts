import { MqttClient } from 'mqtt';
import { useApps } from '../support/app.js';
import { describeBackends } from '../support/brokers/index.js';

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
