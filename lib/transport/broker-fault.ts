const FAULT = Symbol.for('nestjs-protobunny.broker-fault');

/** A failure that trying again cannot mend: a refused login, a missing driver, a clashing declaration. */
export class BrokerFault extends Error {
  /** Its class name. */
  override readonly name = 'BrokerFault';
  /** @internal */
  readonly [FAULT] = true;
}

/** Only this one packet is refused. Others of its topic may still be sent. */
export class PacketFault extends BrokerFault {}

const partialFailures = new WeakSet<object>();

/** Marks the failure of a write that some of its receivers may have got all the same. */
export function asPartial(error: Error): Error {
  partialFailures.add(error);
  return error;
}

export function isPartial(error: unknown): boolean {
  return partialFailures.has(error as object);
}

export function isBrokerFault(error: unknown): error is BrokerFault {
  return typeof error === 'object' && error !== null && FAULT in error;
}

/** Every driver passes on Node's own code for a TLS certificate that it did not accept. */
export function isUntrustedCertificate(error: Error): boolean {
  return /CERT|UNABLE_TO_VERIFY/.test(String((error as { code?: unknown }).code));
}
