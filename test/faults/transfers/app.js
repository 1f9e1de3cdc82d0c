// A producer or a worker of transfers. Each commits its data together with its message, or with its claim.
import { setTimeout as sleep } from 'node:timers/promises';
import { NestFactory } from '@nestjs/core';
import { OnMessage, ProtobunnyModule, ProtobunnyService } from 'nestjs-protobunny';
import pg from 'pg';
import { controllerOf, moduleOf, withContext } from '../../support/plain-nest.js';
import { Task } from '../queues.js';

const { options, database, isProducer, place, producers, transfers } = JSON.parse(process.argv[2]);
const ignore = () => undefined;
const pool = new pg.Pool({ connectionString: database, max: 5 })
  .on('error', ignore)
  .on('connect', (client) => client.on('error', ignore));

async function transact(work, end = 'COMMIT') {
  const client = await pool.connect();
  try {
    await client.query('BEGIN');
    await work(client);
    await client.query(end);
    client.release();
  } catch (error) {
    client.release(true);
    throw error;
  }
}

/** Nothing but the claim keeps a transfer from being applied twice. */
function apply({ content }, ctx) {
  return transact(async (transaction) => {
    const table = (await bunny.claim(ctx, { transaction })) ? 'applied' : 'skipped';
    await transaction.query(`INSERT INTO ${table} VALUES ($1)`, [content]);
    if (content.endsWith('7') && ctx.attempt === 1) throw new Error('a planned failure');
  });
}

async function transfer(number) {
  const record = async (transaction) => {
    const { rowCount } = await transaction.query('INSERT INTO transfers VALUES ($1) ON CONFLICT DO NOTHING', [number]);
    if (rowCount > 0) await bunny.publish(new Task({ content: String(number) }), { transaction });
  };
  while (await transact(record, number % 10 === 3 ? 'ROLLBACK' : 'COMMIT').catch(() => true)) await sleep(100);
}

/** Goes on where a killed producer of this place stopped. */
async function produce() {
  const latest = () =>
    pool
      .query('SELECT max(number) FROM transfers WHERE number % $1 = $2', [producers, place])
      .catch(() => sleep(100).then(latest));
  const { rows } = await latest();
  for (let number = rows[0].max ?? place; number < transfers; number += producers) await transfer(number);
}

const retry = { attempts: 1_000, delay: 200, factor: 1 };
const controllers = isProducer
  ? []
  : [controllerOf({ apply: [withContext(OnMessage(Task, { retry, concurrency: 5 })), apply] })];
const app = await NestFactory.createMicroservice(
  moduleOf({ imports: [ProtobunnyModule.forRoot(options)], controllers }),
  {
    ...ProtobunnyModule.microservice(),
    logger: ['warn', 'error'],
  },
);
const bunny = app.get(ProtobunnyService);
await app.listen();
console.log('ready');
if (isProducer) await produce();
