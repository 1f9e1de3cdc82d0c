import { relative, resolve } from 'node:path';
import { DEFAULT_PREFIX, readProjectFile } from '../config/project-file.js';
import { applyChanges, generateCode, planChanges, type ImportExtension, type SchemaInput } from '../codegen/index.js';
import { escapeControls, ProtobunnyError } from '../message/index.js';
import { schemaInputOf, type SchemaFlags } from './schema-input.js';

export const IMPORT_EXTENSIONS: readonly ImportExtension[] = ['js', 'ts', 'none'];

export interface GenerationFlags extends SchemaFlags {
  out?: string;
  importExtension?: ImportExtension;
}

export interface Generation extends Required<SchemaInput> {
  output: string;
  importExtension: ImportExtension;
  prefix: string | undefined;
}

export function resolveGeneration(files: string[] = [], flags: GenerationFlags = {}): Generation {
  const project = readProjectFile(process.cwd());
  const settings = project?.settings ?? {};
  const inProject = (path: string): string => resolve(project?.directory ?? '.', path);

  const input = schemaInputOf(flags, files);
  const output = flags.out === undefined ? inProject(settings.output ?? 'src/generated') : resolve(flags.out);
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
    output,
    importExtension,
    prefix: settings.prefix === DEFAULT_PREFIX ? undefined : settings.prefix,
  };
}

function render(generation: Generation): Map<string, string> {
  const { files, warnings } = generateCode(generation, generation.importExtension, generation.prefix);
  for (const warning of warnings) console.warn(`warning: ${escapeControls(warning)}`);
  return files;
}

export function generate(generation: Generation): void {
  const files = render(generation);
  const changes = planChanges(generation.output, files);
  applyChanges(generation.output, changes);
  const counts = `${changes.write.size} written, ${changes.remove.length} removed`;
  console.log(`Generated ${files.size} files in ${display(generation.output)} (${counts}).`);
}

export function check(generation: Generation): void {
  const { write, remove } = planChanges(generation.output, render(generation));
  const stale = [...write.keys(), ...remove];
  if (stale.length > 0) {
    throw new ProtobunnyError(
      `${display(generation.output)} is out of date: ${stale.join(', ')}. Run "protobunny generate".`,
    );
  }
  console.log(`${display(generation.output)} is up to date.`);
}

export function display(path: string): string {
  return escapeControls(relative(process.cwd(), path) || '.');
}
