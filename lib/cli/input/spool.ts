import { randomUUID } from 'node:crypto';
import { closeSync, openSync, readSync, unlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { deserialize, serialize } from 'node:v8';

const BATCH_MESSAGES = 500;
const BATCH_BYTES = 8 * 1024 * 1024;

/** Holds encoded messages between checking and sending. All but the last batch wait in a temporary file. */
export class Spool {
  count = 0;
  private batch: Uint8Array[] = [];
  private bytes = 0;
  private file: number | undefined;
  private readonly storedSizes: number[] = [];

  add(body: Uint8Array): void {
    if (this.batch.length >= BATCH_MESSAGES || this.bytes >= BATCH_BYTES) this.storeBatch();
    this.batch.push(body);
    this.bytes += body.length;
    this.count++;
  }

  *batches(): Generator<Uint8Array[]> {
    let position = 0;
    for (const size of this.storedSizes) {
      const stored = Buffer.alloc(size);
      position += readSync(this.file!, stored, 0, size, position);
      yield deserialize(stored) as Uint8Array[];
    }
    yield this.batch;
  }

  close(): void {
    if (this.file !== undefined) closeSync(this.file);
  }

  private storeBatch(): void {
    const stored = serialize(this.batch);
    writeFileSync((this.file ??= openNameless()), stored);
    this.storedSizes.push(stored.length);
    this.batch = [];
    this.bytes = 0;
  }
}

/** It has no name once it is open, so that nothing stays behind however the command ends. */
function openNameless(): number {
  const path = join(tmpdir(), `protobunny-${randomUUID()}`);
  const file = openSync(path, 'wx+', 0o600);
  unlinkSync(path);
  return file;
}
