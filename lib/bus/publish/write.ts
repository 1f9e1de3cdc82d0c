import type { Connection, Packet, RawSend } from '../../transport/connection.js';
import type { Writer } from '../../transport/outbox.js';
import { ConfigurationError, ExchangeNotFoundError, UnroutedError } from '../../errors.js';
import type { Link } from '../link/link.js';
import { show } from '../../util/text.js';
import type { Routing, Send } from './outgoing.js';
import { checkBrokerLimit } from './size.js';

/** The end of the publishing pipeline: the link writes it, and writes it again after a reconnect. */
export function writeThrough(link: Link): Send {
  // Taken apart, so that a call that waits for the broker holds on to the bytes alone.
  return ({ topic, routing, packet, callOptions, onHandover, inTransaction, isWanted }) => {
    onHandover?.();
    if (inTransaction) return inTransaction({ topic, routing, packet });
    return link.call(
      topic,
      packet.body.length,
      (connection) => (isWanted?.() === false ? Promise.resolve() : writeOn(link, connection, topic, routing, packet)),
      callOptions,
    );
  };
}

/** A broadcast is never refused: only the worker of a group knows that it is stored. */
function writeOn(link: Link, connection: Connection, topic: string, routing: Routing, packet: Packet): Promise<void> {
  if (routing.kind === 'task') link.refuseRisks(connection, 'writer');
  return write(connection, topic, routing, packet);
}

export function write(connection: Writer, topic: string, routing: Routing, packet: Packet): Promise<void> {
  checkBrokerLimit(topic, packet, connection);
  switch (routing.kind) {
    case 'task':
      return routing.delay > 0
        ? connection.delays!.enqueue({ topic }, packet, routing.delay)
        : connection.submit(topic, packet);
    case 'raw':
      return writeRaw(connection, routing, packet);
    case 'reply':
      return connection.publish(topic, packet, true);
    case 'broadcast':
      return connection.publish(topic, packet, false, routing.offers);
    case 'job':
      // It comes here only in a transaction of the broker's, while the store is another server.
      throw new ConfigurationError(
        `${topic} is a job, and its store is not the transaction's database. Remove the store option, as PostgreSQL is one.`,
      );
  }
}

async function writeRaw({ raw }: Writer, { target, role }: Routing & { kind: 'raw' }, packet: Packet): Promise<void> {
  const outcome = await (role === 'request' ? raw!.request(target, packet) : raw!.publish(target, packet));
  if (outcome === 'no-exchange') throw noExchange(target);
  if (outcome === 'unrouted' && (role === 'mandatory' || role === 'request')) throw unrouted(target);
}

function noExchange({ exchange }: RawSend): Error {
  return new ExchangeNotFoundError(`The exchange ${show(exchange)} does not exist. Start a worker that declares it.`);
}

function unrouted({ exchange, key }: RawSend): Error {
  return new UnroutedError(
    `No queue is bound to ${show(key)} on the exchange ${show(exchange)}. Start its worker first.`,
  );
}
