import { join, resolve } from 'node:path';
import { isFile, portablePath } from '../files.js';
import type { FileModel } from '../model.js';
import type { SchemaInput } from '../sources.js';
import { compare } from './compare.js';
import type { BreakingChange } from './entries.js';
import { formatSection } from './format.js';
import { LOCK_NAME, readLock, writeSection } from './lock-file.js';
import { snapshot } from './snapshot.js';

/** The run that a schema is locked for. */
interface LockedRun extends SchemaInput {
  /** The folder that holds the lock. */
  projectDirectory: string;
  output: string;
  /** Whether that is where the project generates to when no flag says otherwise. */
  isProjectOutput: boolean;
  prefix: string;
}

export interface LockPlan {
  path: string;
  breaking: BreakingChange[];
  /** `missing` if there is no record of this output. */
  state: 'current' | 'stale' | 'missing' | 'conflicted';
  /** Records the schema, with its breaking changes. */
  write(): void;
}

/**
 * Compares a schema with the lock, without touching it.
 * @throws SchemaError if the lock cannot be read.
 */
export function planLock(files: readonly FileModel[], run: LockedRun): LockPlan {
  const { projectDirectory } = run;
  const path = join(projectDirectory, LOCK_NAME);
  const { lock, hasConflict } = readLock(path);
  const folder = portablePath(projectDirectory, run.output);
  const output = run.isProjectOutput && !lock.has(folder) ? '' : folder;

  const read = new Set(files.map((file) => portablePath(projectDirectory, file.path)));
  const imported = (run.importDirectories ?? []).map((directory) => `${portablePath(projectDirectory, directory)}/`);
  const mayBeSkipped = (file: string): boolean =>
    Boolean(run.files?.length) || imported.some((directory) => directory === './' || file.startsWith(directory));
  const isUnread = (file: string): boolean =>
    !read.has(file) && mayBeSkipped(file) && isFile(resolve(projectDirectory, file));

  const locked = lock.get(output);
  const current = { prefixes: [run.prefix], types: snapshot(files, projectDirectory) };
  const { breaking, next } = compare(locked ?? { prefixes: [], types: [] }, current, isUnread);
  const isCurrent = locked && formatSection(locked) === formatSection(next);
  const state = hasConflict ? 'conflicted' : isCurrent ? 'current' : locked ? 'stale' : 'missing';
  return { path, breaking, state, write: () => writeSection(path, output, next) };
}
