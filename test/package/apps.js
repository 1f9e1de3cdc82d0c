import { execFile } from 'node:child_process';
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import { promisify } from 'node:util';
import { codeBlocks } from '../support/code-blocks.js';

// As in a user's shell: nothing of this package's own npm run is inherited.
const env = Object.fromEntries(Object.entries(process.env).filter(([name]) => !/^(npm_|INIT_CWD)/.test(name)));
env.PATH = env.PATH.split(':')
  .filter((path) => !path.includes('node_modules'))
  .join(':');

export async function sh(cwd, command) {
  try {
    return (await promisify(execFile)('sh', ['-c', command], { cwd, env, maxBuffer: 2 ** 26 })).stdout;
  } catch (error) {
    throw new Error(`${command}\n${error.stdout}${error.stderr}`, { cause: error });
  }
}

const nest12 = (type) => `${resolve('node_modules/.bin/nest')} new app --type ${type} --no-observe --skip-skills`;

export const APPS = [
  {
    title: 'Nest 12, CommonJS, jest, from git',
    scaffold: nest12('cjs'),
    major: 12,
    backend: 'redis',
    driver: 'ioredis',
    fromGit: true,
  },
  {
    title: 'Nest 12, ESM, vitest',
    scaffold: nest12('esm'),
    major: 12,
    backend: 'rabbitmq',
    driver: 'amqplib',
    esm: true,
  },
  {
    title: 'Nest 11, CommonJS, jest',
    scaffold: 'npx --yes @nestjs/cli@11 new app',
    major: 11,
    backend: 'nats',
    driver: '@nats-io/transport-node',
  },
];

/** Writes the README's files, and the test of what we rely on in Nest. Returns the command that runs the tests. */
export function writeSources(directory, { esm, major }) {
  const write = (path, code) => {
    mkdirSync(dirname(join(directory, path)), { recursive: true });
    writeFileSync(join(directory, path), code);
  };
  write('proto/mail.proto', codeBlocks('README.md', 'proto')[0].code);
  const extra = { path: 'test/mail-internals.e2e-spec.ts', code: readFileSync('test/package/internals.ts', 'utf8') };
  for (const { path, code } of [...codeBlocks('README.md', 'ts').filter(({ path }) => path), extra]) {
    write(path, esm ? code : code.replaceAll(".js';", "';"));
  }
  if (esm || major === 11) return { test: 'npm run test:e2e -- test/mail' };
  const { path, code } = codeBlocks('docs/testing.md', 'js')[0];
  write(path, code);
  const { code: commands } = codeBlocks('docs/testing.md', 'sh')[0];
  return { test: `${commands.trim().replaceAll('\n', ' && ')} test/mail` };
}
