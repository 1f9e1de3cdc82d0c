import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import type { Packet } from '../connection.js';
import type { Register } from './fixture.js';
import { consume, listen, packet } from './inbox.js';

const SAMPLES: [string, Packet][] = [
  ['an empty body', { body: new Uint8Array() }],
  ['every byte value', { body: Uint8Array.from({ length: 256 }, (_, byte) => byte) }],
  ['a view into a larger buffer', { body: Uint8Array.of(1, 2, 3, 4, 5).subarray(1, 4) }],
  ['half a mebibyte', { body: randomBytes(512 * 1024) }],
  [
    'headers and ids',
    packet('full', {
      headers: {
        'x-tenant': 'acme',
        TraceId: 'a:b c',
        empty: '',
        text: 'żółć 🐇',
        number: '007',
        stack: 'a\n    at b',
      },
      messageId: 'id-1',
      correlationId: 'correlation 1',
    }),
  ],
];

export function packets(it: Register): void {
  for (const [what, sent] of SAMPLES)
    it(`carries ${what} unchanged on every path`, async (t) => {
      const connection = await t.connect();
      const lane = { ...t.tasks, lane: 'suspect' as const };
      const inboxes = [
        await listen(connection, t.event),
        await consume(connection, t.group('billing')),
        await consume(connection, t.tasks),
        await consume(connection, lane),
      ];
      await connection.publish(t.event, sent);
      await connection.submit(t.tasks.topic, sent);
      await connection.enqueue(lane, sent);

      for (const inbox of inboxes) {
        const got = (await inbox.received(1))[0]!.packet;
        assert.equal(Buffer.compare(got.body, sent.body), 0);
        assert.deepEqual({ ...got.headers }, { ...sent.headers });
        assert.equal(got.correlationId, sent.correlationId);
        if (sent.messageId) assert.equal(got.messageId, sent.messageId);
      }
    });

  it('gives each queued packet an id of its own', async (t) => {
    const connection = await t.connect();
    const worker = await consume(connection, t.tasks);
    const group = await consume(connection, t.group('billing'));
    await t.submit(connection, 'same', 'same');
    await connection.publish(t.event, packet('same'));

    const ids = [...(await worker.received(2)), ...(await group.received(1))].map(({ packet }) => packet.messageId);
    assert.deepEqual(
      ids.map((id) => typeof id),
      ['string', 'string', 'string'],
    );
    assert.notEqual(ids[0], ids[1]);
  });

  it('stores a packet again under an id it has seen, as a retry needs', async (t) => {
    const connection = await t.connect();
    const worker = await consume(connection, t.tasks);
    await connection.submit(t.tasks.topic, packet('first', { messageId: 'kept' }));
    await connection.enqueue(t.tasks, packet('second', { messageId: 'kept' }));
    await connection.enqueue(t.tasks, packet('third', { messageId: 'kept' }));

    assert.deepEqual(
      (await worker.received(3)).map(({ packet }) => packet.messageId),
      ['kept', 'kept', 'kept'],
    );
  });
}
