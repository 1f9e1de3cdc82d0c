import { jest } from '@jest/globals';
import * as driver from '@nats-io/transport-node';
import { wireOf } from '../../../lib/backends/nats/driver-internals.js';
import { FrameReader } from '../../../lib/backends/nats/frame-reader.js';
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

    const newReader = () => new FrameReader(wireOf(client));
    const newWriter = () => new FrameWriter(wireOf(client), () => client.info.max_payload);

    function listen(reader) {
      const [direct, throughDriver] = [[], []];
      const subscription = client.subscribe(subject, {
        callback: (_, message) => void throughDriver.push(message),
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
      const { direct, throughDriver } = listen(newReader());
      const sent = sendAll(newWriter(), BODIES);
      await client.flush();

      expect(spell(direct)).toEqual(spell(sent));
      expect([throughDriver, client.stats().outMsgs]).toEqual([[], 0]);
    });

    it('refuses a release that hides what they use, and closes its connection', async () => {
      const documented = { info: client.info, close: () => client.close() };

      expect(() => wireOf(documented)).toThrow('Install @nats-io/transport-node@3.4.');
      await until(() => client.isClosed());
    });

    it('refuses what the server would hang up over, and sends the next message', async () => {
      const { direct } = listen(newReader());
      const writer = newWriter();
      const full = Buffer.alloc(client.info.max_payload);

      expect(() => writer.publish(subject, full, BLOCK)).toThrow('Raise max_payload');
      expect(() => writer.publish('a b', BODIES[0])).toThrow('cannot carry the subject "a b"');
      writer.publish(subject, full);
      await client.flush();
      expect(direct.map(({ body }) => body.length)).toEqual([full.length]);
    });

    it("lets the driver's debug option print them", async () => {
      const print = jest.spyOn(console, 'info').mockImplementation(() => undefined);
      try {
        await client.close();
        client = await driver.connect({ servers: target.options().url, debug: true });
        sendAll(newWriter(), BODIES.slice(0, 1));
        await client.close();

        expect(print).toHaveBeenCalledWith(expect.stringContaining(`HPUB ${subject}`));
      } finally {
        print.mockRestore();
      }
    });

    it.each([1, 2, 3, 7, 50])('reads the same when the bytes come %i at a time', async (size) => {
      const { direct } = listen(newReader());
      const { parser } = client.protocol;
      const { parse } = parser;
      parser.parse = (chunk) => {
        for (let at = 0; at < chunk.length; at += size) parse(chunk.subarray(at, at + size));
      };
      const sent = sendAll(newWriter(), BODIES.slice(0, 4));
      await client.flush();

      expect(spell(direct)).toEqual(spell(sent));
    });

    it("reads the server's own status messages", async () => {
      const { direct } = listen(newReader());
      client.publish(uniquePrefix(), '', { reply: subject });

      expect((await until(() => direct[0])).headers).toMatch(/^NATS\/1\.0 503/);
    });

    it('delivers nothing after an unsubscribe, also from the same read', async () => {
      const reader = newReader();
      const { subscription } = listen(reader);
      let count = 0;
      reader.route(subscription, () => {
        count++;
        subscription.unsubscribe();
      });
      sendAll(newWriter(), BODIES.slice(0, 2));
      await client.flush();

      expect(count).toBe(1);
    });
  },
  ['nats'],
);
