import { BrokerFault, PacketFault, isUntrustedCertificate } from '../../transport/broker-fault.js';
import { SAFE_BROKERS } from '../safe-brokers.js';

export const Code = {
  accountResources: 10002,
  noPeers: 10005,
  unavailable: 10008,
  consumerNotFound: 10014,
  noResources: 10023,
  tooManyConsumers: 10026,
  tooManyStreams: 10027,
  messageNotFound: 10037,
  notEnabledForAccount: 10039,
  sequenceNotFound: 10043,
  noStorage: 10047,
  deleteFailed: 10057,
  streamNameInUse: 10058,
  streamNotFound: 10059,
  wrongLastSequence: 10071,
  notClustered: 10074,
  notEnabled: 10076,
  messageTooLarge: 10054,
  storeFailed: 10077,
  maxBytesRequired: 10113,
  noTier: 10120,
  maxBytesTooHigh: 10122,
  idInFlight: 10158,
  sequenceInFlight: 10164,
  tooManyRequests: 10167,
} as const;

/** JetStream answered with an error. */
export class Refusal extends Error {
  constructor(
    readonly code: number | undefined,
    description: string,
  ) {
    const isFull = description.includes('maximum bytes exceeded');
    const fix = isFull ? ". Let workers catch up, or raise the stream's max_bytes, which began as nats.maxBytes" : '';
    super(`JetStream refused: ${description} (error ${code})${fix}`);
  }
}

/** The server took a request, and nothing answered it. */
export class Unanswered extends Error {
  constructor(subject: string) {
    super(`JetStream did not answer on ${subject}. Check that it is running and has a leader, and nats.domain if set.`);
  }
}

/** JetStream is not there for this user, so only plain broadcasts work. */
export class NoJetStream extends BrokerFault {
  /** @param isCertain The server said so. Otherwise nothing answered, as on a leaf node that is cut off. */
  constructor(readonly isCertain: boolean) {
    super(
      'Tasks, groups, delays and the store need JetStream, which is not enabled on this NATS server or account. ' +
        `Enable it for both, as \`${SAFE_BROKERS.nats}\` does, or on a leaf node set nats.domain.`,
    );
  }
}

export class OverMaxPayload extends Error {
  constructor(size: number, limit: number) {
    super(
      `The message is ${size} bytes with its headers, over the server's limit of ${limit}. ` +
        'Raise max_payload, or send a reference instead.',
    );
  }
}

export class Denied extends BrokerFault {
  constructor(cause: Error) {
    super(`NATS refused: ${cause.message}. Grant the user that permission.`, { cause });
  }
}

export class TooManySubscriptions extends BrokerFault {
  constructor() {
    super("NATS refused a subscription, as this connection has too many. Raise the account's max_subscriptions.");
  }
}

const LIMITS: Readonly<Record<number, string>> = {
  [Code.messageTooLarge]: "Raise the stream's max_msg_size, or send a reference instead",
  [Code.maxBytesRequired]: 'The account has max_bytes_required. Set nats.maxBytes',
  [Code.maxBytesTooHigh]: "Lower nats.maxBytes to the account's limit for one stream",
  [Code.noStorage]: "Each stream but the state's reserves nats.maxBytes. Lower it, or raise the storage limit",
  [Code.tooManyStreams]: "The library needs five streams, and one for flow control. Raise the account's max_streams",
  [Code.noTier]: 'The account has no tier for this many replicas. Get a plan that has, or set nats.replicas',
};

/** Names the limit behind a refusal, and what the library needs. */
export function explainLimit(error: unknown): unknown {
  const fix = error instanceof Refusal ? LIMITS[error.code ?? 0] : undefined;
  const Fault = refusedWith(error, Code.messageTooLarge) ? PacketFault : BrokerFault;
  return fix ? new Fault(`${(error as Error).message}. ${fix}.`, { cause: error }) : error;
}

/** Undoes `explainLimit`. */
export function causeOf(error: unknown): unknown {
  return error instanceof BrokerFault ? error.cause : error;
}

export function refusedWith(error: unknown, ...codes: number[]): boolean {
  return error instanceof Refusal && error.code !== undefined && codes.includes(error.code);
}

/** Whether a write that named its subject's last message was refused because another write came first. */
export function isWriteConflict(error: unknown): boolean {
  return refusedWith(error, Code.wrongLastSequence, Code.sequenceInFlight);
}

/** Whether JetStream is busy, stopping, starting or electing a leader, so that the same request may work in a moment. */
export function isTransient(error: unknown): boolean {
  if (error instanceof Unanswered || refusedWith(error, Code.unavailable, Code.tooManyRequests)) return true;
  return error instanceof Refusal && error.message.includes('store is closed');
}

export function isPermanentRefusal(error: unknown): boolean {
  return error instanceof Denied || (error instanceof Refusal && !isTransient(error));
}

/** Turns a failure to connect into a `BrokerFault` where another attempt cannot succeed. */
export function explainConnectError(error: Error, user: string | undefined): Error {
  const fault = (text: string): Error => new BrokerFault(text, { cause: error });
  // The driver gives this name to a login that timed out, too.
  if (error.name === 'AuthorizationError' && !/timeout/i.test(error.message)) {
    const who = user === undefined ? '' : ` of user "${user}"`;
    return fault(
      `NATS refused the login${who}. Check the user and the password, or the token, in the URL. ` +
        'A credentials file goes in driverOptions.authenticator.',
    );
  }
  if (error.message.includes('account active connections exceeded')) {
    return fault("NATS refused the connection, as the account has too many. Raise the account's max_connections.");
  }
  if (isUntrustedCertificate(error)) {
    return fault(
      `The NATS server's TLS certificate was not accepted: ${error.message}. ` +
        'Connect by a name that the certificate lists, and pass its authority as driverOptions.tls.ca.',
    );
  }
  if (error.message.includes("does not support 'tls'")) {
    return fault('The NATS server does not offer TLS. Turn it on there, or use a nats:// URL without TLS options.');
  }
  return error.name === 'InvalidArgumentError' ? fault(`The NATS driver refused an option: ${error.message}.`) : error;
}
