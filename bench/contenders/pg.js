// The least that SQL can do: one statement for all publishes of a turn, one to take, and one to delete.
import pg from 'pg';
import { plainCodec, replyBoard } from '../workload.js';

export async function start(spec, handle) {
  const { url, name, concurrency = 10, measure } = spec;
  const replies = replyBoard();
  const { encode, numberIn } = plainCodec(spec);
  const [producer, worker, cleaner, listener] = [1, 2, 3, 4].map(() => new pg.Client(url));
  await Promise.all([producer, worker, cleaner, listener].map((client) => client.connect()));
  await producer.query(`CREATE TABLE ${name} (id bigserial PRIMARY KEY, body bytea, is_taken boolean NOT NULL DEFAULT false);
    CREATE INDEX ON ${name} (id) WHERE NOT is_taken`);
  // Like us, it does not wait for the disk when it takes or deletes.
  for (const client of [worker, cleaner]) await client.query('SET synchronous_commit = off');
  const run = (client, text, ...values) => client.query({ name: 'only', text, values });

  let [isAnnounced, wake] = [false, () => undefined];
  listener.on('notification', ({ payload }) => {
    if (payload) return replies.answer(numberIn(Buffer.from(payload, 'base64')));
    isAnnounced = true;
    wake();
  });
  await listener.query(`LISTEN ${name}`);
  const reply = ({ body }) => worker.query('SELECT pg_notify($1, $2)', [name, body.toString('base64')]);
  async function work() {
    const oldest = `SELECT id FROM ${name} WHERE NOT is_taken ORDER BY id LIMIT ${concurrency} FOR UPDATE SKIP LOCKED`;
    for (;;) {
      isAnnounced = false;
      const { rows } = await run(
        worker,
        `UPDATE ${name} SET is_taken = true WHERE id = ANY (ARRAY (${oldest})) RETURNING id, body`,
      );
      await Promise.all(rows.map(({ body }) => handle(numberIn(body))));
      if (measure === 'round trip') for (const row of rows) await reply(row);
      if (rows.length > 0)
        await run(
          cleaner,
          `DELETE FROM ${name} WHERE id = ANY ($1)`,
          rows.map(({ id }) => id),
        );
      else if (!isAnnounced) await new Promise((resolve) => (wake = resolve));
    }
  }
  void work();

  let [bodies, next, last] = [[], undefined, Promise.resolve()];
  async function insert() {
    await new Promise(setImmediate);
    const batch = bodies;
    [bodies, next] = [[], undefined];
    await run(
      producer,
      `WITH stored AS (INSERT INTO ${name} (body) SELECT unnest($1::bytea[])) SELECT pg_notify('${name}', '')`,
      batch,
    );
  }
  const send = (n) => (bodies.push(encode(n)), (next ??= last = last.then(insert)));
  return { send, sendMany: (all) => Promise.all(all.map(send)), request: (n) => (void send(n), replies.expect(n)) };
}
