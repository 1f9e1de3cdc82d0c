import { renameSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { relative } from 'node:path';
import { readTextFile } from '../../util/text-file.js';
import { isFile } from '../files.js';
import type { Section } from './entries.js';
import { formatLock, parseLock, type Lock } from './format.js';

export const LOCK_NAME = 'protobunny.lock';

/** A draft that is older than this was left by a run that was killed. */
const ABANDONED_AFTER = 5_000;
const RETRY_DELAY = 20;

/** @throws SchemaError */
export function readLock(path: string): { lock: Lock; hasConflict: boolean } {
  if (!isFile(path)) return { lock: new Map(), hasConflict: false };
  return parseLock(readTextFile(path), relative(process.cwd(), path));
}

/** Replaces one output's record. Runs for other outputs may do so at once, so the draft file is also a mutex. */
export function writeSection(path: string, output: string, section: Section): void {
  const draft = `${path}.tmp`;
  while (!create(draft)) {
    const modified = statSync(draft, { throwIfNoEntry: false })?.mtimeMs ?? Date.now();
    if (Math.abs(Date.now() - modified) > ABANDONED_AFTER) rmSync(draft, { force: true });
    else Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, RETRY_DELAY);
  }
  try {
    writeFileSync(draft, formatLock(readLock(path).lock.set(output, section)));
    renameSync(draft, path);
  } catch (error) {
    rmSync(draft, { force: true });
    throw error;
  }
}

function create(path: string): boolean {
  try {
    writeFileSync(path, '', { flag: 'wx' });
    return true;
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === 'EEXIST') return false;
    throw error;
  }
}
