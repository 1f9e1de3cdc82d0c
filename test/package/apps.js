import assert from 'node:assert/strict';
import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, writeFileSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import { promisify } from 'node:util';
import { until } from '../support/until.js';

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

/** Starts a command that runs until it is stopped, in a process group of its own. */
export function launch(cwd, command, more) {
  const child = spawn('sh', ['-c', `exec ${command}`], {
    cwd,
    env: { ...env, ...more, NO_COLOR: '1' },
    detached: true,
  });
  const exited = once(child, 'close');
  let output = '';
  for (const stream of [child.stdout, child.stderr]) stream.on('data', (text) => (output += text));
  const isRunning = () => child.exitCode === null && child.signalCode === null;
  const count = (text) => output.split(text).length - 1;
  return {
    printed: (text, times = 1) =>
      until(() => count(text) >= times || (!isRunning() && assert.fail('It ended')), text, 240_000).catch((error) =>
        assert.fail(`${command}: ${error.message}\n${output}`),
      ),
    async stop() {
      if (isRunning()) process.kill(-child.pid, 'SIGTERM');
      await exited;
    },
  };
}

export function write(directory, files) {
  for (const [path, text] of Object.entries(files)) {
    mkdirSync(dirname(join(directory, path)), { recursive: true });
    writeFileSync(join(directory, path), text);
  }
}

const nest12 = (type) => `${resolve('node_modules/.bin/nest')} new app --type ${type} --no-observe --skip-skills`;

export const APPS = [
  {
    title: 'Nest 11, CommonJS, jest, with the usual company',
    scaffold: 'npx --yes @nestjs/cli@11 new app',
    backend: 'rabbitmq',
    driver: 'amqplib',
    hasCompany: true,
  },
  {
    title: 'Nest 12, CommonJS, jest, from git',
    scaffold: nest12('cjs'),
    backend: 'redis',
    driver: 'ioredis',
    fromGit: true,
    // With or without this library, its jest setup cannot load Nest 12 on an older Node.
    testNode: 24,
  },
  { title: 'Nest 12, ESM, vitest, in memory', scaffold: nest12('esm'), esm: true },
  {
    title: 'Nest 12, ESM, monorepo',
    scaffold: nest12('esm'),
    backend: 'nats',
    driver: '@nats-io/transport-node',
    esm: true,
    isMonorepo: true,
  },
];
