import * as driver from '@nats-io/transport-node';
import { FrameReader, fromDriver } from '../../../lib/backends/nats/frame-reader.js';
import { FrameWriter } from '../../../lib/backends/nats/frame-writer.js';
import { describeBackends } from '../../support/brokers/index.js';
import { uniquePrefix, until } from '../../support/until.js';

const BLOCK = 'NATS/1.0\r\nmessage_id: a: b\r\ntenant: acme\r\n\r\n';
/** Bodies that look like the protocol itself, and sizes around those at which the writer changes its ways. */
const BODIES = [
  '',
  'PING\r\n',
  'MSG a 1 0\r\n\r\n',
  '\n',
  ...[16_383, 16_384, 70_000, 300_000].map((size) => 'é\r\n0123456789'.repeat(size).slice(0, size)),
].map((text) => Buffer.from(text, 'latin1'));

describeBackends(
  "the frames that go around the NATS driver's own code",
  (target) => {
    let client, subject;
    beforeEach(async () => {
      client = await driver.connect({ servers: target.options().url });
      subject = `${uniquePrefix()}.é`;
    });
    afterEach(() => client.close());

    function listen(reader) {
      const [direct, throughDriver] = [[], []];
      const subscription = client.subscribe(subject, {
        callback: (_, message) => void throughDriver.push(fromDriver(message)),
      });
      reader.route(subscription, (message) => direct.push(message));
      return { direct, throughDriver, subscription };
    }

    function sendAll(writer, bodies) {
      const messages = bodies.flatMap((body) => [
        { subject, reply: '', headers: '', body },
        { subject, reply: 'answer', headers: '', body },
        { subject, reply: '', headers: BLOCK, body },
        { subject, reply: 'answer', headers: BLOCK, body },
      ]);
      for (const { reply, headers, body } of messages) writer.publish(subject, body, headers, reply || undefined);
      writer.flush();
      return messages;
    }

    // Comparing large buffers a byte at a time takes jest seconds.
    const spell = (messages) => messages.map(({ body, ...rest }) => ({ ...rest, body: body.toString('latin1') }));

    it('carries every message whole and in order, past both its publish and its parser', async () => {
      const { direct, throughDriver } = listen(new FrameReader(client));
      const sent = sendAll(new FrameWriter(driver, client), BODIES);
      await client.flush();

      expect(spell(direct)).toEqual(spell(sent));
      expect([throughDriver, client.stats().outMsgs]).toEqual([[], 0]);
    });

    it('carries the same through the documented API, where a release hides what they use', async () => {
      const documented = { info: client.info, publish: client.publish.bind(client) };
      const { direct, throughDriver } = listen(new FrameReader(documented));
      const sent = sendAll(new FrameWriter(driver, documented), BODIES);
      await client.flush();

      expect(spell(throughDriver)).toEqual(spell(sent));
      expect(direct).toEqual([]);
    });

    it.each([1, 2, 3, 7, 50])('reads the same when the bytes come %i at a time', async (size) => {
      const { direct } = listen(new FrameReader(client));
      const { parser } = client.protocol;
      const { parse } = parser;
      parser.parse = (chunk) => {
        for (let at = 0; at < chunk.length; at += size) parse(chunk.subarray(at, at + size));
      };
      const sent = sendAll(new FrameWriter(driver, client), BODIES.slice(0, 4));
      await client.flush();

      expect(spell(direct)).toEqual(spell(sent));
    });

    it("reads the server's own status messages", async () => {
      const { direct } = listen(new FrameReader(client));
      client.publish(uniquePrefix(), '', { reply: subject });

      expect((await until(() => direct[0])).headers).toMatch(/^NATS\/1\.0 503/);
    });

    it('delivers nothing after an unsubscribe, also from the same read', async () => {
      const reader = new FrameReader(client);
      const { subscription } = listen(reader);
      let count = 0;
      reader.route(subscription, () => (count++, subscription.unsubscribe()));
      sendAll(new FrameWriter(driver, client), BODIES.slice(0, 2));
      await client.flush();

      expect(count).toBe(1);
    });
  },
  ['nats'],
);
