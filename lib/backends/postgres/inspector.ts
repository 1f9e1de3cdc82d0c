import { BrokerFault } from '../../transport/broker-fault.js';
import type { BatchReading, Inspection, Queue, QueueCounts } from '../../transport/connection.js';
import type { QueueMark, QueueStats, StoredBatch, StoredPacket } from '../../transport/connection.js';
import { ATOMIC_BATCH, batchOf, type Move, type Taker } from '../../transport/kit/stored-batch.js';
import { READ_BYTES } from '../../transport/kit/prefetch.js';
import { groupsAmong, queueName } from '../../transport/queue-name.js';
import { COMMIT_DURABLY } from './durability.js';
import { IS_MARKED, MARK, valuesOf } from './marks.js';
import { headOf, STORED_BODY, unpack } from './packets.js';
import { listQueues } from './list-queues.js';
import { Owner } from './names.js';
import type { Sockets } from './sockets.js';

const PAGE = 50;
const PURGE_STEP = 10_000;
/** A delayed message is moved only by a worker, but it waits from the moment that it is due. */
const IS_WAITING = `queue = $1 AND (owner = ${Owner.waiting} OR owner = ${Owner.delayed} AND due_at <= now())`;

export class Inspector implements Inspection {
  constructor(
    private readonly sockets: Sockets,
    /** Why nothing may be stored. */
    private readonly refusal: string | undefined,
  ) {}

  async stats(queue: Queue): Promise<QueueStats> {
    const { slow, schema } = this.sockets;
    const [row] = await slow.query(
      `SELECT (SELECT count(*) FROM ${schema}.messages WHERE ${IS_WAITING}),
        (SELECT count(*) FROM ${schema}.consumers JOIN ${schema}.sessions ON id = session WHERE queue = $1 AND expires_at > now())`,
      [queueName(queue)],
    );
    return { waiting: Number(row![0]), consumers: Number(row![1]) };
  }

  async counts(queue: Queue): Promise<QueueCounts> {
    const { slow, schema } = this.sockets;
    const count = `SELECT count(*) FROM ${schema}.messages WHERE queue = $1`;
    const [row] = await slow.query(
      `SELECT (${count} AND owner > ${Owner.waiting}), (${count} AND owner = ${Owner.delayed} AND due_at > now())`,
      [queueName(queue)],
    );
    return { running: Number(row![0]), delayed: Number(row![1]) };
  }

  queues(prefix: string): Promise<Queue[]> {
    return listQueues(this.sockets, prefix);
  }

  async groups(topics: readonly string[]): Promise<Queue[]> {
    const { slow, schema } = this.sockets;
    const rows = await slow.query(`SELECT queue FROM ${schema}.routes WHERE topic = ANY ($1)`, [topics]);
    return groupsAmong(
      rows.map(([name]) => name!),
      topics,
    );
  }

  async *browse(queue: Queue, offset = 0): AsyncIterable<StoredPacket> {
    const { slow, schema } = this.sockets;
    const name = queueName(queue);
    const from = `FROM ${schema}.messages WHERE queue = $1 AND owner = ${Owner.waiting}`;
    const [bounds] = await slow.query(
      `SELECT (SELECT id ${from} ORDER BY id OFFSET $2 LIMIT 1), (SELECT max(id) ${from})`,
      [name, offset],
    );
    const page = pageOf(`${from} AND id BETWEEN $2 AND $3`, PAGE);
    const last = Number(bounds![1]);
    for (let first = Number(bounds![0] ?? Infinity); first <= last;) {
      const rows = await slow.query(page, [name, first, last]);
      for (const [id, packet] of rows) {
        const remove = async (): Promise<void> =>
          void (await slow.query(`DELETE ${from} AND id = $2 RETURNING ${COMMIT_DURABLY}`, [name, id]));
        yield { packet: unpack(packet!, `${queue.topic}:${id}`), remove };
      }
      first = Number(rows.at(-1)?.[0] ?? last) + 1;
    }
  }

  async mark(queue: Queue): Promise<QueueMark> {
    const { slow, schema } = this.sockets;
    const [row] = await slow.query(`SELECT count(*), ${MARK} FROM ${schema}.messages WHERE ${IS_WAITING}`, [
      queueName(queue),
    ]);
    return { count: Number(row![0]), upTo: row![1]! };
  }

  async *batches(queue: Queue, { upTo }: BatchReading): AsyncIterable<StoredBatch> {
    const { slow, schema } = this.sockets;
    const marked = [queueName(queue), ...valuesOf(upTo ?? (await this.mark(queue)).upTo)];
    const from = `FROM ${schema}.messages WHERE queue = $1 AND owner = ${Owner.waiting}`;
    const page = pageOf(`${from} AND ${IS_MARKED} AND id > $6`, ATOMIC_BATCH);
    const taker: Taker<string> = {
      remove: (ids) => this.remove(queue, ids),
      replay: (moves) => this.replay(queue, moves),
    };
    for (let after = '0'; ;) {
      const rows = await slow.query(page, [...marked, after]);
      if (rows.length === 0) return;
      yield batchOf(new Map(rows.map(([id, packet]) => [unpack(packet!, `${queue.topic}:${id}`), id!])), taker);
      after = rows.at(-1)![0]!;
    }
  }

  async *purgeUpTo(queue: Queue, upTo: string): AsyncIterable<number> {
    const { schema } = this.sockets;
    const step = `WITH removed AS (DELETE FROM ${schema}.messages WHERE ctid = ANY (ARRAY (
        SELECT ctid FROM ${schema}.messages WHERE ${IS_WAITING} AND ${IS_MARKED} LIMIT ${PURGE_STEP} FOR UPDATE SKIP LOCKED
      )) RETURNING 1) SELECT count(*), ${COMMIT_DURABLY} FROM removed`;
    for (let count = PURGE_STEP; count === PURGE_STEP;) {
      count = await this.count(step, [queueName(queue), ...valuesOf(upTo)]);
      yield count;
    }
  }

  purge(queue: Queue): Promise<number> {
    const removal = `WITH removed AS (DELETE FROM ${this.sockets.schema}.messages WHERE ${IS_WAITING} RETURNING 1)`;
    return this.count(`${removal} SELECT count(*), ${COMMIT_DURABLY} FROM removed`, [queueName(queue)]);
  }

  async delete(queue: Queue): Promise<void> {
    const { slow, schema } = this.sockets;
    for (const table of ['routes', 'consumers', 'messages']) {
      await slow.query(`WITH removed AS (DELETE FROM ${schema}.${table} WHERE queue = $1) SELECT ${COMMIT_DURABLY}`, [
        queueName(queue),
      ]);
    }
  }

  /** For a statement whose first column is a count. */
  private async count(text: string, values: unknown[]): Promise<number> {
    return Number((await this.sockets.slow.query(text, values))[0]![0]);
  }

  private remove(lane: Queue, ids: string[]): Promise<number> {
    return this.count(`WITH ${this.taken()} SELECT count(*), ${COMMIT_DURABLY} FROM taken`, [queueName(lane), ids]);
  }

  /** One statement, in which the bodies stay on the server. */
  private async replay(lane: Queue, moves: Move<string>[]): Promise<number> {
    if (this.refusal) throw new BrokerFault(this.refusal);
    const { schema } = this.sockets;
    const move = `WITH ${this.taken()}, stored AS (
        INSERT INTO ${schema}.messages (queue, owner, topic, packet)
        SELECT $3, ${Owner.waiting}, $4, decode(head, 'base64') || ${STORED_BODY}
        FROM taken JOIN unnest($2::bigint[], $5::text[]) AS given (id, head) USING (id) ORDER BY id RETURNING id
      ) SELECT count(*), CASE WHEN count(*) > 0 THEN ${schema}.announce($3, min(id)) END, ${COMMIT_DURABLY} FROM stored`;
    const heads = moves.map(([, packet]) => Buffer.from(headOf(packet)).toString('base64'));
    const [ids, target] = [moves.map(([id]) => id), queueName({ ...lane, lane: undefined })];
    return this.count(move, [queueName(lane), ids, target, lane.topic, heads]);
  }

  /** Deletes the rows of the lane $1 with the ids $2. One that is locked is being taken by another caller. */
  private taken(): string {
    const { schema } = this.sockets;
    return `taken AS (DELETE FROM ${schema}.messages WHERE ctid = ANY (ARRAY (
        SELECT place FROM unnest($2::bigint[]) AS wanted, LATERAL (
          SELECT ctid AS place FROM ${schema}.messages
          WHERE queue = $1 AND owner = ${Owner.waiting} AND id = wanted FOR UPDATE SKIP LOCKED
        ) letter
      )) RETURNING id, packet)`;
  }
}

/** A query for the ids and packets of the oldest rows, bounded in number and in bytes. */
function pageOf(from: string, limit: number): string {
  return `SELECT id, encode(packet, 'base64') FROM (
      SELECT id, packet, sum(length(packet)) OVER (ORDER BY id) - length(packet) AS bytes_before
      ${from} ORDER BY id LIMIT ${limit}
    ) sized WHERE bytes_before < ${READ_BYTES} ORDER BY id`;
}
