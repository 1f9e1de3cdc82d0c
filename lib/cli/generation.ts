import { relative, resolve } from 'node:path';
import { DEFAULT_PREFIX, readProjectFile } from '../config/project-file.js';
import { applyChanges, generateCode, planChanges, planLock } from '../codegen/index.js';
import type { Changes, ImportExtension, LockPlan, SchemaInput } from '../codegen/index.js';
import { escapeControls, ProtobunnyError } from '../message/index.js';
import { schemaInputOf, type SchemaFlags } from './schema-input.js';

export const DEFAULT_OUTPUT = 'src/generated';
export const IMPORT_EXTENSIONS: readonly ImportExtension[] = ['js', 'ts', 'none'];

export interface GenerationFlags extends SchemaFlags {
  out?: string;
  importExtension?: ImportExtension;
  lock?: boolean;
}

export interface Generation extends Required<SchemaInput> {
  projectDirectory: string;
  output: string;
  isProjectOutput: boolean;
  importExtension: ImportExtension;
  prefix: string;
  keepsLock: boolean;
}

export function resolveGeneration(files: string[] = [], flags: GenerationFlags = {}, cwd = process.cwd()): Generation {
  const project = readProjectFile(cwd);
  const settings = project?.settings ?? {};
  const inProject = (path: string): string => resolve(project?.directory ?? '.', path);

  const input = schemaInputOf(flags, files, cwd);
  const projectOutput = inProject(settings.output ?? DEFAULT_OUTPUT);
  const output = flags.out === undefined ? projectOutput : resolve(flags.out);
  // Jest cannot resolve './x.js' to x.ts in a CommonJS package without a setting, and ES modules need the extension.
  const fitting = readProjectFile(output)?.isModule === false ? 'none' : 'js';
  const wanted = flags.importExtension ?? settings.importExtension ?? fitting;
  const importExtension = IMPORT_EXTENSIONS.find((extension) => extension === wanted);
  if (!importExtension) {
    throw new ProtobunnyError(
      `${project?.path}: "protobunny.importExtension" must be js, ts or none, got "${wanted}".`,
    );
  }
  return {
    ...input,
    projectDirectory: inProject('.'),
    output,
    isProjectOutput: output === projectOutput,
    importExtension,
    prefix: settings.prefix ?? DEFAULT_PREFIX,
    keepsLock: flags.lock ?? true,
  };
}

/** What a run would write. */
function plan(generation: Generation): { count: number; changes: Changes; lock: LockPlan | undefined } {
  const { prefix, importExtension } = generation;
  const { files, sources, warnings } = generateCode(
    generation,
    importExtension,
    prefix === DEFAULT_PREFIX ? undefined : prefix,
  );
  for (const warning of warnings) console.warn(`warning: ${escapeControls(warning)}`);
  const lock = generation.keepsLock ? planLock(sources, generation) : undefined;
  return { count: files.size, changes: planChanges(generation.output, files), lock };
}

export function generate(generation: Generation, { acceptBreaking = false } = {}): void {
  const { count, changes, lock } = plan(generation);
  if (lock && !acceptBreaking) refuseBreaking(lock, wayOutOf(generation));
  if (lock && lock.state !== 'current') {
    lock.write();
    for (const { change } of lock.breaking) console.log(`Accepted: ${escapeControls(change)}`);
    if (lock.state === 'conflicted') console.log(`Resolved the merge conflict in ${display(lock.path)}.`);
    console.log(`Recorded the schema in ${display(lock.path)}. Commit it.`);
  }
  applyChanges(generation.output, changes);
  const counts = `${changes.write.size} written, ${changes.remove.length} removed`;
  console.log(`Generated ${count} files in ${display(generation.output)} (${counts}).`);
}

export function check(generation: Generation, { onlyLock = false } = {}): void {
  const { changes, lock } = plan(generation);
  if (lock) refuseBreaking(lock, wayOutOf(generation));
  const output = display(generation.output);
  const stale = onlyLock ? [] : [...changes.write.keys(), ...changes.remove];
  const faults = stale.length > 0 ? [`${output} is out of date: ${stale.join(', ')}.`] : [];
  if (lock?.state === 'stale') faults.push(`${display(lock.path)} is out of date.`);
  if (lock?.state === 'conflicted') faults.push(`${display(lock.path)} has a merge conflict.`);
  if (lock?.state === 'missing') faults.push(`${output} is not yet recorded in ${display(lock.path)}.`);
  if (faults.length > 0) throw new ProtobunnyError(`${faults.join(' ')} Run "protobunny generate".`);
  if (!onlyLock) console.log(`${output} is up to date.`);
  if (lock) console.log(`${display(lock.path)} is up to date.`);
}

/** Prints each breaking change, and then throws. */
export function refuseBreaking({ breaking, path, state }: LockPlan, wayOut = 'run'): void {
  if (breaking.length === 0) return;
  for (const { change, effect, safeWay } of breaking) {
    console.error([change, `  Effect:   ${effect}`, `  Safe way: ${safeWay}`, ''].map(escapeControls).join('\n'));
  }
  const conflict = state === 'conflicted' ? ' has a merge conflict, and holds the schema to both branches. It' : '';
  throw new ProtobunnyError(
    `${display(path)}${conflict} stops ${breaking.length === 1 ? 'this change' : `these ${breaking.length} changes`}, ` +
      'so nothing was written. If no stored message and no running replica is affected, ' +
      `${wayOut} "protobunny generate --accept-breaking".`,
  );
}

/** How to accept this run's changes. Without the same files and folders, the command would accept those of another. */
function wayOutOf({ isProjectOutput, files }: Generation): string {
  return isProjectOutput && files.length === 0 ? 'run' : 'give the same files and folders to';
}

export function display(path: string): string {
  return escapeControls(relative(process.cwd(), path) || '.');
}
