import { createHash, timingSafeEqual } from 'node:crypto';
import type { IncomingMessage } from 'node:http';

/** A request that is turned down, with the HTTP status that says why. */
export class Refusal extends Error {
  constructor(
    readonly status: number,
    message: string,
  ) {
    super(message);
  }
}

/** The host check stops DNS rebinding. It allows any port, for the sake of `ssh -L`. */
export function checkSender({ headers: { host = '', origin } }: IncomingMessage): void {
  if (!/^(127\.0\.0\.1|localhost)(:\d+)?$/.test(host)) {
    throw new Refusal(403, 'The dashboard answers only as 127.0.0.1 or localhost.');
  }
  if (origin !== undefined && origin !== `http://${host}`) {
    throw new Refusal(403, 'The dashboard answers only its own page.');
  }
}

export function checkToken(given: string | null, token: string): void {
  // Digests have one length, which timingSafeEqual needs.
  const digest = (text: string): Buffer => createHash('sha256').update(text).digest();
  if (timingSafeEqual(digest(given ?? ''), digest(token))) return;
  throw new Refusal(401, 'The token is missing or wrong. Open the whole URL that "protobunny ui" printed.');
}
