import { Pack } from '../../fixtures/generated/shop/tasks/index.js';
import { useApps } from '../../support/app.js';
import { describeBroker, startBroker } from '../../support/brokers/index.js';
import { startProxy } from '../../support/proxy.js';
import { until } from '../../support/until.js';

/** The property of a CONNECT packet, with the value that a worker asks for. */
const RECEIVE_MAXIMUM = Buffer.from([0x21, 0x40, 0x00]);

describeBroker('mqtt', 'an MQTT worker', () => {
  const apps = useApps(() => ({}));

  async function warningsAtStartup(window) {
    const broker = await startBroker('mqtt', { config: ['max_inflight_messages 32'] });
    const proxy = await startProxy();
    try {
      const { bunny } = await apps.start({ url: proxy.urlFor(broker.url) });
      let hasChecked = false;
      proxy.drops = (chunk) => {
        // Mosquitto grants any window, so the request is lowered, as other brokers do on their side.
        const at = chunk.includes('MQTT') ? chunk.indexOf(RECEIVE_MAXIMUM) : -1;
        if (window && at >= 0) chunk.writeUInt16BE(window, at + 1);
        hasChecked ||= chunk.includes('protobunny-peers/window');
      };
      await bunny.subscribe(Pack, () => undefined);
      await until(() => hasChecked && proxy.connections === 2, 'the check to end');
      return [...apps.logger.lines.warn];
    } finally {
      await apps.closeAll();
      await Promise.all([proxy.close(), broker.dispose()]);
    }
  }

  it('says so where a few waiting retries would fill its window', async () => {
    expect(await warningsAtStartup(32)).toEqual([expect.stringContaining('hold only 32 messages')]);
  });

  it('is silent where only its publishes are limited', async () => {
    expect(await warningsAtStartup()).toEqual([]);
  });
});
