import { createHash, timingSafeEqual } from 'node:crypto';
import type { IncomingMessage } from 'node:http';
import { Refusal } from '../../operations/dashboard/responses.js';

/** This stops DNS rebinding. It allows any port, for the sake of `ssh -L`. */
export function checkHost({ headers: { host = '' } }: IncomingMessage): void {
  if (/^(127\.0\.0\.1|localhost)(:\d+)?$/.test(host)) return;
  throw new Refusal(403, 'The dashboard answers only as 127.0.0.1 or localhost.');
}

export function checkToken(given: string | null, token: string): void {
  // Digests have one length, which timingSafeEqual needs.
  const digest = (text: string): Buffer => createHash('sha256').update(text).digest();
  if (timingSafeEqual(digest(given ?? ''), digest(token))) return;
  throw new Refusal(401, 'The token is missing or wrong. Open the whole URL that "protobunny ui" printed.');
}
