import { setTimeout as sleep } from 'node:timers/promises';
import pg from 'pg';
import { start } from '../contenders/ours.js';
import { IN_FLIGHT } from '../workload.js';

const TASKS = 1_000_000;
const PART = 100_000;
const MAX_UNHANDLED = 4_096;

/** Sends a million tasks through PostgreSQL, and watches the rate and the size of the tables. */
export async function prepare(spec) {
  const [observer, other] = [new pg.Client(spec.url), new pg.Client(spec.url)];
  await Promise.all([observer.connect(), other.connect()]);
  const marks = [];
  let [sent, handled] = [0, 0];
  const { send } = await start(spec, () => void (++handled % PART === 0 && marks.push(performance.now())));
  async function megabytes() {
    const size = `SELECT sum(pg_total_relation_size(relid)) FROM pg_stat_user_tables WHERE schemaname = 'protobunny'`;
    return (await observer.query(size)).rows[0].sum / 1e6;
  }
  async function publish() {
    while (sent < TASKS) await (sent - handled > MAX_UNHANDLED ? sleep(5) : send(sent++));
  }

  return async () => {
    // Its snapshot keeps every deleted row from being removed.
    if (spec.longTransaction) await other.query('BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT pg_current_xact_id()');
    marks.push(performance.now());
    const sending = Promise.all(Array.from({ length: IN_FLIGHT }, publish));
    let largest = 0;
    while (handled < TASKS) largest = Math.max(largest, await sleep(250).then(megabytes));
    await sending;
    const rateOf = (part) => (PART * 1000) / (marks[part + 1] - marks[part]);
    return {
      'Tasks/s, first 100,000': rateOf(0),
      'Tasks/s, last 100,000': rateOf(marks.length - 2),
      'Largest size, MB': largest,
    };
  };
}
