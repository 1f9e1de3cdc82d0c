import { createInterface } from 'node:readline';
import { escapeControls, ProtobunnyError } from '../message/index.js';
import { INTERRUPTED } from './terminal.js';

export function confirmPurge(what: string): Promise<void> {
  return confirm(what, ['Purge', 'purging', 'purged']);
}

export function confirmCancel(what: string): Promise<void> {
  return confirm(what, ['Cancel', 'cancelling', 'cancelled']);
}

export function confirmMove(what: string): Promise<void> {
  return confirm(what, ['Move', 'moving', 'moved']);
}

/** Throws unless someone at a terminal agrees. */
async function confirm(what: string, [verb, doing, done]: [string, string, string]): Promise<void> {
  if (!process.stdin.isTTY) {
    const fix = `Pass --yes to ${verb.toLowerCase()} anyway.`;
    throw new ProtobunnyError(`Not ${doing} ${what}: there is no terminal to ask on. ${fix}`);
  }
  const answer = await ask(`${verb} ${escapeControls(what)}? This cannot be undone. [y/N] `);
  if (!/^y(es)?$/i.test(answer ?? '')) throw new ProtobunnyError(`Nothing was ${done}.`);
}

/** The line that the user types, or `undefined` after Ctrl+C or Ctrl+D. */
export function ask(question: string): Promise<string | undefined> {
  const prompt = createInterface({ input: process.stdin, output: process.stderr });
  return new Promise<string | undefined>((resolve) => {
    prompt.on('close', resolve).on('SIGINT', () => {
      process.exitCode = INTERRUPTED;
      resolve(undefined);
    });
    prompt.question(question, (answer) => resolve(answer.trim()));
  }).finally(() => prompt.close());
}
