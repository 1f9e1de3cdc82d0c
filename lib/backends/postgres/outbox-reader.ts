import { setTimeout as sleep } from 'node:timers/promises';
import type { Packet } from '../../transport/connection.js';
import { READ_BYTES } from '../../transport/kit/prefetch.js';
import type { Backlog, Forward, OurDatabase, Outbox, OutboxMessage, Verdict } from '../../transport/outbox.js';
import { within } from '../../util/waiting.js';
import { headOf, STORED_BODY, unpack } from './packets.js';
import { AGE, literal, Owner } from './names.js';
import type { Row } from './socket.js';
import type { Sockets } from './sockets.js';
import type { Wakeups } from './wakeups.js';

const READ_PACKETS = 500;
/** The server ends a turn that is silent for a lease. Its holder ends it at this share of that. */
const TURN_SHARE = 3 / 4;
/** In milliseconds. A reader that cannot take a turn leaves newer messages to those that can. */
const HEAD_START = 250;
const BEGIN = 'BEGIN ISOLATION LEVEL READ COMMITTED';
const DUE_AT = { refused: `now() + interval '1 minute'`, abandoned: `'infinity'` };

/**
 * Reads an outbox's queues in turns.
 *
 * The order does not rest on the turns. Every reader starts at the oldest row, and a row goes only once the broker has it,
 * so no message gets there before those ahead of it, however late its reader is. Turns only save duplicates.
 *
 * A turn is a lock that ends with a transaction. The server cannot time that out while it sends to a frozen process or waits
 * for the rest of a statement. So the packets are read before it, and each of its steps is one short message.
 */
export class OutboxReader implements Outbox {
  constructor(
    readonly database: OurDatabase,
    private readonly sockets: Sockets,
    private readonly wakeups: Wakeups,
    private readonly lease: number,
    private readonly onRemoved: (count: number) => void,
  ) {}

  watch(queue: string, onWaiting: () => void): Promise<void> {
    return this.wakeups.watch(queue, onWaiting);
  }

  async take(queues: readonly string[], except: readonly string[], forward: Forward): Promise<boolean> {
    const { working, schema } = this.sockets;
    try {
      const canTakeTurn = await working.reserve();
      const read = `SELECT * FROM ${schema}.outbox_read($1, $2, ${READ_PACKETS}, ${READ_BYTES})`;
      const rows = await working.query(read, [queues, except]);
      if (rows.length === 0) return false;
      const endsAt = performance.now() + this.lease * TURN_SHARE;
      if (!canTakeTurn) return await this.forwardWithoutTurn(rows, forward, endsAt);
      const lock = `SELECT ${schema}.outbox_lock(${identify(rows)}, ${Math.ceil(this.lease)})`;
      const state = (await working.query(`${BEGIN}; ${lock}`))[0]![0];
      if (state === 'locked') return await this.forwardInTurn(rows, forward, endsAt);
      await working.query('COMMIT');
      return state === 'changed';
    } catch (error) {
      // That also ends the transaction.
      this.sockets.lose(error as Error);
      throw error;
    }
  }

  async backlogs(name: string, ending: string): Promise<Backlog[]> {
    const { slow, schema } = this.sockets;
    const of = (owner: number): string => `FROM ${schema}.messages WHERE queue = name AND owner = ${owner}`;
    const [waiting, refused] = [of(Owner.waiting), of(Owner.delayed)];
    const rows = await slow.query(
      `SELECT name, (SELECT count(*) ${waiting}), (SELECT ${AGE} ${waiting} ORDER BY id LIMIT 1), (SELECT count(*) ${refused}),
         least((SELECT ${AGE} ${waiting} ORDER BY id DESC LIMIT 1), (SELECT ${AGE} ${refused} ORDER BY id DESC LIMIT 1))
       FROM ${schema}.queues() AS name WHERE name = $1 OR right(name, length($2)) = $2`,
      [name, ending],
    );
    return rows.map(([queue, waiting, age, refused, sinceNewest]) => ({
      queue: queue!,
      waiting: Number(waiting),
      age: Math.round(Number(age)),
      refused: Number(refused),
      sinceNewest: Number(sinceNewest),
    }));
  }

  sqlToMove(from: string, to: string): string {
    return `UPDATE ${this.sockets.schema}.messages SET queue = ${literal(to)} WHERE queue = ${literal(from)}`;
  }

  sqlToOfferAgain(topic: string): string {
    const abandoned = `owner = ${Owner.delayed} AND due_at = ${DUE_AT.abandoned}`;
    return `UPDATE ${this.sockets.schema}.messages SET due_at = now() WHERE ${abandoned} AND topic = ${literal(topic)}`;
  }

  private async forwardInTurn(rows: readonly Row[], forward: Forward, endsAt: number): Promise<boolean> {
    const forwarding = forward(rows.map(messageOf), () => performance.now() < endsAt);
    if (await within(endsAt - performance.now(), forwarding)) return this.settle(rows, await forwarding, []);
    // Another replica may reach the broker better. The broker's late answers to this one still count.
    await this.sockets.working.query('COMMIT');
    return this.settle(rows, await forwarding, [BEGIN]);
  }

  /** While the server lets no more connections in, the reader shares one, on which no transaction may stay open. */
  private async forwardWithoutTurn(rows: readonly Row[], forward: Forward, endsAt: number): Promise<boolean> {
    const messages = rows.map(messageOf);
    if (messages[0]!.age < HEAD_START) return sleep(HEAD_START, true);
    return this.settle(rows, await forward(messages, () => performance.now() < endsAt), [BEGIN]);
  }

  /** Stores the verdicts after `firstSteps`, and commits. Resolves to whether more may wait. */
  private async settle(rows: readonly Row[], verdicts: readonly Verdict[], firstSteps: string[]): Promise<boolean> {
    const { working, schema } = this.sockets;
    const sent = rows.filter((_, index) => verdicts[index] === 'sent');
    const steps = [...firstSteps, `SELECT ${schema}.outbox_remove(${identify(sent)})`];
    for (const [index, verdict] of verdicts.entries()) {
      if (verdict !== 'sent' && verdict !== 'kept') steps.push(this.updateOf(rows[index]!, verdict));
    }
    await working.query(`${steps.join('; ')}; COMMIT`);
    this.onRemoved(sent.length);
    return sent.length < rows.length || rows.at(-1)![5] === 't';
  }

  private updateOf([place, id]: Row, verdict: keyof typeof DUE_AT | Extract<Verdict, Packet>): string {
    const change =
      typeof verdict === 'string'
        ? `owner = ${Owner.delayed}, due_at = ${DUE_AT[verdict]}`
        : `packet = decode('${Buffer.from(headOf(verdict)).toString('hex')}', 'hex') || ${STORED_BODY}`;
    return `UPDATE ${this.sockets.schema}.messages SET ${change} WHERE ctid = '${place}' AND id = ${id}`;
  }
}

function messageOf([, id, topic, packet, age]: Row): OutboxMessage {
  return { topic: topic!, packet: unpack(packet!, `${topic}:${id}`), age: Number(age) };
}

/** The places and the ids of rows, as arguments. A row that has been changed has another place. */
function identify(rows: readonly Row[]): string {
  return `'{${rows.map(([place]) => `"${place}"`).join()}}', '{${rows.map(([, id]) => id).join()}}'`;
}
