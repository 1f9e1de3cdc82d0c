// The optional methods of `Inspection` that let several operators work on one queue. Each test passes where they are missing.
import assert from 'node:assert/strict';
import type { Connection, Headers } from '../connection.js';
import type { TransportDefinition } from '../definition.js';
import { onlyIf, type Fixture, type Register } from './fixture.js';
import { browseAll, consume, numbered, packet, textOf } from './inbox.js';

export function marks(it: Register, { capabilities }: TransportDefinition): void {
  const itInspects = onlyIf(capabilities.inspection, it);

  async function keep(t: Fixture, connection: Connection, texts: string[]): Promise<void> {
    await Promise.all(texts.map((text) => connection.enqueue(t.dead, packet(text, { headers: { old: '1' } }))));
  }

  itInspects('purges up to a mark, as far as it offers to', async (t) => {
    const [connection, other] = [await t.connect(), await t.connect()];
    await t.submit(connection, 'a', 'b', 'c');
    const mark = await connection.inspection!.mark?.(t.tasks);
    if (!mark || !other.inspection!.purgeUpTo) return;
    await t.submit(connection, 'later');

    let removed = 0;
    for await (const count of other.inspection!.purgeUpTo(t.tasks, mark.upTo)) removed += count;
    assert.deepEqual([mark.count, removed], [3, 3]);
    const worker = await consume(connection, t.tasks);
    await t.submit(connection, 'end');
    assert.deepEqual(await worker.before('end'), ['later']);
  });

  itInspects('reads dead letters in batches up to a mark, as far as it offers to', async (t) => {
    const connection = await t.connect();
    const inspection = connection.inspection!;
    if (!inspection.batches) return;
    await keep(t, connection, numbered(250));
    const mark = await inspection.mark?.(t.dead);
    if (mark) await keep(t, connection, ['later']);

    const seen: string[] = [];
    for await (const { packets } of inspection.batches(t.dead, { upTo: mark?.upTo, isTaking: false })) {
      seen.push(...packets.map((each) => textOf({ packet: each })));
    }
    assert.deepEqual([seen, mark?.count ?? 250], [numbered(250), 250]);
  });

  itInspects('gives each dead letter to one of several takers, as far as it offers batches', async (t) => {
    const [first, second] = [await t.connect(), await t.connect()];
    if (!first.inspection!.batches) return;
    await keep(t, first, numbered(250));
    const worker = await consume(first, t.tasks);
    const headersOf = (): Headers => ({ fresh: '1' });
    const take = async ({ inspection }: Connection, isReplay: boolean): Promise<number> => {
      let count = 0;
      for await (const batch of inspection!.batches!(t.dead, { isTaking: true })) {
        const even = batch.packets.filter((each) => Number(textOf({ packet: each })) % 2 === 0);
        count += await (isReplay ? batch.replay(batch.packets, headersOf) : batch.remove(even));
      }
      return count;
    };

    const [a, b, c, removed] = await Promise.all([
      take(first, true),
      take(first, true),
      take(second, true),
      take(second, false),
    ]);
    await t.submit(first, 'end');
    const ran = await worker.before('end');
    assert.deepEqual([a + b + c + removed, ran.length, new Set(ran).size], [250, a + b + c, a + b + c]);
    assert.deepEqual({ ...worker.deliveries[0]!.packet.headers }, { fresh: '1' });
    assert.deepEqual(await browseAll(first, t.dead), []);
  });
}
