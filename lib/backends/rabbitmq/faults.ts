import { BrokerFault, PacketFault, isUntrustedCertificate } from '../../transport/broker-fault.js';

const ACCESS_REFUSED = 403;
export const NOT_FOUND = 404;
export const RESOURCE_LOCKED = 405;
const PRECONDITION_FAILED = 406;

/** The library's own `delete()` would also drop the queue's delayed messages and dead letters. */
export const REPLACE_QUEUE = 'Stop its publishers, drain it, and delete it with rabbitmqctl to have it declared anew.';

export const KEEP_EXPIRES_OFF = 'Keep policies that set expires off the queues whose names start with protobunny-.';

/** Why a consumer is given up. Each follows the name of its queue. */
export const CANCELLED = 'was deleted, its node went down, or a handler outlasted consumer_timeout';
export const STALLED = 'has messages or is gone, and sends this worker nothing';

export function codeOf(error: unknown): unknown {
  return (error as { code?: unknown } | undefined)?.code;
}

/** The broker gives the same code for a queue whose node is down, and that one is not missing. */
export function isMissing(error: unknown): boolean {
  return codeOf(error) === NOT_FOUND && /NOT_FOUND - no (queue|exchange) /.test((error as Error).message);
}

export function isForbidden(error: unknown): boolean {
  return codeOf((error as Error).cause) === ACCESS_REFUSED;
}

export function ignoreForbidden(error: unknown): undefined {
  if (!isForbidden(error)) throw error;
}

export function isClash(error: unknown): boolean {
  return (error as Error).message.includes('inequivalent arg');
}

/** Turns a failure to connect into a `BrokerFault` where another attempt cannot succeed. */
export function explainConnectError(error: Error, url: string): Error {
  const fault = (text: string): Error => new BrokerFault(text, { cause: error });
  if (error.message.startsWith('Expected amqp: or amqps:')) {
    return new BrokerFault('The RabbitMQ URL is not valid. Write it as amqp://user:password@host:5672/vhost.');
  }
  const { username, pathname } = new URL(url);
  const user = username || 'guest';
  if (error.message.includes('ACCESS-REFUSED')) {
    return fault(`RabbitMQ refused the login of user "${user}". Check the user and the password in the URL.`);
  }
  // amqplib does not pass on the broker's reason at this step.
  if (error.message.startsWith('Expected ConnectionOpenOk')) {
    return fault(
      `RabbitMQ refused user "${user}" the virtual host "${pathname.slice(1) || '/'}". ` +
        'Check that it exists and is running, that the user has permissions on it, and that no limit on connections is reached.',
    );
  }
  if (isUntrustedCertificate(error)) {
    return fault(
      `RabbitMQ's TLS certificate was not accepted: ${error.message}. ` +
        'Connect by a name that the certificate lists, and pass its authority as driverOptions.ca.',
    );
  }
  return explainLimit(error) ?? error;
}

/** Turns a refusal of an operation into a `BrokerFault` where another attempt cannot succeed. */
export function explainRefusal(error: Error): Error {
  const code = codeOf(error);
  const reason = reasonOf(error);
  const fault = (text: string, Kind = BrokerFault): Error => new Kind(text, { cause: error });
  if (reason === 'No channels left to allocate') {
    const need = 'Each handler with orderBy needs one of its own';
    return fault(`The connection to RabbitMQ has no channel left. ${need}: raise channel_max.`);
  }
  if (code === ACCESS_REFUSED) return fault(`RabbitMQ refused: ${reason}. Grant the user that permission.`);
  if (code === NOT_FOUND && !isMissing(error)) {
    return new Error(`RabbitMQ cannot reach the queue: ${reason}. Start its node.`, { cause: error });
  }
  if (code !== PRECONDITION_FAILED) return error;
  if (/^message size .* is larger/.test(reason)) {
    return fault(`RabbitMQ refused: ${reason}. Raise max_message_size, or send a reference instead.`, PacketFault);
  }
  if (reason.includes('queue limit')) {
    const need = 'A type needs up to four queues, delays up to 35 for all types, and each replica two to spare';
    const setting = reason.includes('in cluster') ? 'cluster_queue_limit' : 'max-queues';
    return fault(`RabbitMQ refused: ${reason}. ${need}: raise ${setting}.`);
  }
  if (reason.startsWith('inequivalent')) {
    return fault(`RabbitMQ already has this name declared differently: ${reason}. ${REPLACE_QUEUE}`);
  }
  return error;
}

/** At a limit on channels or consumers the broker closes the whole connection, and would do so with the next one too. */
export function explainLimit(error: Error): BrokerFault | undefined {
  const reason = reasonOf(error);
  if (!/^number of channels opened|of consumers per channel$/.test(reason)) return undefined;
  const need = 'A replica needs about ten channels, and two for each handler';
  return new BrokerFault(`RabbitMQ refused: ${reason}. ${need}: raise that limit.`, { cause: error });
}

function reasonOf({ message }: Error): string {
  return /with message "[A-Z_]+ - (.*)"/s.exec(message)?.[1] ?? message;
}

/** amqplib does not check this limit of the protocol everywhere, and a broken frame costs the whole connection. */
export function checkShortString(what: string, text: string): string {
  // A character takes at most three bytes, so a short text need not be measured.
  if (text.length > 85 && Buffer.byteLength(text) > 255) {
    throw new BrokerFault(`The ${what} "${text.slice(0, 60)}…" is longer than RabbitMQ's 255 bytes. Shorten it.`);
  }
  return text;
}
