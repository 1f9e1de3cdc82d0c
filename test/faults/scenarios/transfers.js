import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import { askPostgres } from '../../support/brokers/postgres.js';
import { until } from '../../support/until.js';
import { crashBroker, crashDatabase, killWorker } from '../faults.js';
import { handlers, produce } from './transfers-app.js';

const TRANSFERS = 10_000;
const COMMITTED = 0.9 * TRANSFERS;
const TIMEOUT = 240_000;

/** With those that a worker holds, and the retries. */
async function countQueued(rabbitmq) {
  const counts = await rabbitmq.control('list_queues', '--quiet', '--no-table-headers', 'name', 'messages');
  const rows = counts
    .trim()
    .split('\n')
    .map((row) => row.split('\t'));
  return rows.reduce((sum, [name, messages]) => sum + (name.startsWith('protobunny-outbox') ? 0 : Number(messages)), 0);
}

/** Kills producers, workers, the broker and the database in turn. */
async function play(stage) {
  const { broker, database } = stage.servers;
  const count = async (rows) => Number((await askPostgres(database, `SELECT count(*) FROM ${rows}`))[0].count);
  const poll = (condition, what) => until(() => sleep(100).then(condition), what, TIMEOUT);
  const reaches = (rows, least) => poll(async () => (await count(rows)) >= least, `${least} ${rows}`);
  await askPostgres(
    database,
    'CREATE TABLE transfers (number int PRIMARY KEY); CREATE TABLE applied (number int); CREATE TABLE skipped (number int)',
  );
  // No app runs in this process, as it would forward the outbox and never be killed.
  const settings = { database: database.url, producers: 2, transfers: TRANSFERS };
  stage.fleet = await stage.startFleet(2, settings);
  const producers = await stage.startFleet(settings.producers, { ...settings, isProducer: true });

  const killProducer = (place) => () => producers.replace(place, 'SIGKILL');
  const faults = [killProducer(0), killWorker(0), crashBroker, killProducer(1), killWorker(1), crashDatabase];
  let struckWhileSending = 0;
  for (const [index, fault] of faults.entries()) {
    await reaches('applied', 100 * (index + 1));
    if ((await count('transfers')) < COMMITTED) struckWhileSending++;
    await fault(stage);
  }
  await reaches('transfers', COMMITTED);
  await reaches('(SELECT DISTINCT number FROM applied) numbers', COMMITTED);
  // What the killed workers held comes back last.
  const left = async () => (await count('protobunny.messages')) + (broker === database ? 0 : await countQueued(broker));
  await poll(async () => (await left()) === 0, 'the last duplicates');

  const wrong = {
    missing: await count('(TABLE transfers EXCEPT ALL TABLE applied) numbers'),
    twiceOrUncommitted: await count('(TABLE applied EXCEPT ALL TABLE transfers) numbers'),
  };
  assert.deepEqual(wrong, { missing: 0, twiceOrUncommitted: 0 });
  const skipped = await count('skipped');
  return `${await count('transfers')} committed, each applied once, ${skipped} duplicates skipped, ${struckWhileSending} of 6 kills while sending`;
}

export const transfers = { handlers, afterStart: produce, play };
