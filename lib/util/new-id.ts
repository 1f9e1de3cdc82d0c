import { randomFillSync } from 'node:crypto';

const BATCH = 64;
const LENGTH = 36;
const DIGITS = Buffer.from('0123456789abcdef');
/** Where the two digits of each byte stand, between the dashes. */
const PLACES = [0, 2, 4, 6, 9, 11, 14, 16, 19, 21, 24, 26, 28, 30, 32, 34];

const random = Buffer.alloc(BATCH * PLACES.length * 16);
const text = Buffer.alloc(BATCH * LENGTH, '-');
let drawn = random.length;
let batch = '';
let taken = 0;

/**
 * A random UUID, version 4. `crypto.randomUUID` joins each from twenty pieces, and flattening those for the wire costs
 * 6% of the broadcasts on NATS. These are cut from one flat string.
 */
export function newId(): string {
  if (taken === batch.length) refill();
  return batch.slice(taken, (taken += LENGTH));
}

function refill(): void {
  if (drawn === random.length) {
    randomFillSync(random);
    drawn = 0;
  }
  for (let start = 0; start < text.length; start += LENGTH) {
    random[drawn + 6] = (random[drawn + 6]! & 0x0f) | 0x40;
    random[drawn + 8] = (random[drawn + 8]! & 0x3f) | 0x80;
    for (const place of PLACES) {
      const byte = random[drawn++]!;
      text[start + place] = DIGITS[byte >> 4]!;
      text[start + place + 1] = DIGITS[byte & 0x0f]!;
    }
  }
  batch = text.toString('latin1');
  taken = 0;
}
