import { resolve } from 'node:path';
import { Option } from 'commander';
import { readProjectFile } from '../bus/settings/project-file.js';
import { isDirectory } from '../codegen/files.js';
import { ProtobunnyError } from '../message/index.js';
import { append } from './flags.js';

export function includeOption(): Option {
  return new Option(
    '-I, --include <dir>',
    'where to find .proto files; repeatable (default: "messagesDirectory" in package.json, else proto)',
  ).argParser(append);
}

/** The `-I` directories, else the project's own, which may be missing only when `files` are named. */
export function protoDirectories(include: string[] | undefined, files: readonly string[] = []): string[] {
  if (include) return include;
  const project = readProjectFile(process.cwd());
  const directory = resolve(project?.directory ?? '.', project?.settings.messagesDirectory ?? 'proto');
  if (isDirectory(directory)) return [directory];
  if (files.length > 0) return [];
  throw new ProtobunnyError(
    `There is no directory ${directory}. Put your .proto files there, pass -I <dir>, ` +
      'or set "protobunny.messagesDirectory" in package.json.',
  );
}
