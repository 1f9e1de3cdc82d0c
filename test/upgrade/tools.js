import { readFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { startNode } from '../support/child.js';

export const CACHE = resolve('.cache/upgrade');

/** Runs a Node script to its end, and resolves to what it printed. */
export async function runNode(cwd, script, args = [], env = {}) {
  const child = startNode(script, { cwd, args, env });
  const ending = await child.exited;
  if (ending !== 0) throw new Error(`${script} ended with ${ending}:\n${child.stdout}${child.stderr}`);
  return child.stdout;
}

export const tsc = (cwd, ...args) => runNode(cwd, resolve('node_modules/typescript/bin/tsc'), args);

/** Runs the generator of the build in the directory `library`. */
export function generate(cwd, library, includes, out) {
  const { bin } = JSON.parse(readFileSync(join(library, 'package.json'), 'utf8'));
  const flags = [...includes.flatMap((directory) => ['-I', directory]), '--out', out];
  return runNode(cwd, join(library, bin.protobunny), ['generate', ...flags]);
}
