// Neither test broker can be set to refuse one subscription, so the refusal is put in at our own socket.
import { jest } from '@jest/globals';
import { refusal } from '../../lib/backends/mqtt/faults.js';
import { MqttSocket } from '../../lib/backends/mqtt/socket.js';
import { Socket } from '../../lib/backends/postgres/socket.js';
import { describeBackends } from '../support/brokers/index.js';
import { consume, useFixture } from './harness.js';

const NOT_AUTHORIZED = 0x87;

afterEach(() => jest.restoreAllMocks());

describeBackends(
  'a connection whose LISTEN was refused',
  (target) => {
    const t = useFixture(target.options);

    it('consumes at the next try, and keeps nothing of the first', async () => {
      const connection = await t.connect();
      const { query } = Socket.prototype;
      const refusing = jest.spyOn(Socket.prototype, 'query').mockImplementation(function (text, values) {
        return query.call(this, text.startsWith('LISTEN') ? 'SELECT 1 / 0' : text, values);
      });
      await expect(consume(connection, t.tasks)).rejects.toThrow('division by zero');
      refusing.mockRestore();

      const worker = await consume(connection, t.tasks);
      await t.submit(connection, 'a', 'b', 'end');
      expect(await worker.before('end')).toEqual(['a', 'b']);
      expect(await connection.inspection.stats(t.tasks)).toMatchObject({ consumers: 1 });
      expect(t.losses).toEqual([]);
    });
  },
  ['postgres'],
);

describeBackends(
  'a connection whose subscription was refused',
  (target) => {
    const t = useFixture(target.options);
    const refuseNext = () =>
      jest.spyOn(MqttSocket.prototype, 'subscribe').mockRejectedValueOnce(refusal('it', NOT_AUTHORIZED));

    it("follows the other workers' notes at the next try", async () => {
      const connection = await t.connect({ mqtt: { clientId: t.prefix } });
      const subscribe = refuseNext();
      await expect(consume(connection, t.tasks)).rejects.toThrow('refused it');

      const worker = await consume(connection, t.tasks);
      await t.submit(connection, 'a', 'end');
      expect(await worker.before('end')).toEqual(['a']);
      const [[refused], [repeated]] = subscribe.mock.calls;
      expect([repeated, t.losses]).toEqual([refused, []]);
    });

    it("hears a worker's answer at the next try", async () => {
      const [connection, worker] = [await t.connect(), await t.connect()];
      const topic = `${t.prefix}/presence`;
      await worker.peers.answerOn(topic, () => true).ready;
      refuseNext();
      await expect(connection.peers.anyoneOn(topic)).rejects.toThrow('refused it');

      expect(await connection.peers.anyoneOn(topic, 30_000)).toBe(true);
    });
  },
  ['mqtt'],
);
