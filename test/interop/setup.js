import { execFileSync } from 'node:child_process';
import { copyFileSync, mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { delimiter, join, resolve } from 'node:path';
import startSharedBrokers from '../support/brokers/global-setup.js';

const PYPROJECT = `[project]
name = "peerlib"
version = "0.0.0"

[tool.protobunny]
messages-directory = "messages"
generated-package-name = "peerlib.codegen"
`;

/** Installs the real Python libraries into a throwaway venv, and generates the Python classes beside it. */
export default async function setup() {
  const project = mkdtempSync(join(tmpdir(), 'protobunny-python-'));
  process.once('exit', () => rmSync(project, { recursive: true, force: true }));
  const env = { ...process.env, PATH: join(project, 'venv/bin') + delimiter + process.env.PATH };
  const run = (file, ...args) => execFileSync(file, args, { cwd: project, env, encoding: 'utf8', stdio: 'pipe' });

  run(process.env.PYTHON ?? 'python3', '-m', 'venv', 'venv');
  run('pip', 'install', '--no-compile', '-r', resolve('test/interop/python/requirements.txt'));
  mendPika(run('python', '-c', 'import sysconfig; print(sysconfig.get_path("purelib"))').trim());

  mkdirSync(join(project, 'messages'));
  for (const name of ['shop.proto', 'shop_tasks.proto']) {
    copyFileSync(join('test/fixtures/proto', name), join(project, 'messages', name));
  }
  writeFileSync(join(project, 'pyproject.toml'), PYPROJECT);
  run('protobunny', 'generate');

  process.env.PYTHON_PROJECT = project;
  await startSharedBrokers();
}

/** pika 0.11 has an attribute named `async`, a keyword since Python 3.7, and uses an alias that 3.10 removed. */
function mendPika(packages) {
  for (const [name, old, mended] of [
    ['pika/adapters/libev_connection.py', '.async', '.async_'],
    ['pika/utils.py', 'isinstance(handle, collections.Callable)', 'callable(handle)'],
  ]) {
    const file = join(packages, name);
    writeFileSync(file, readFileSync(file, 'utf8').replaceAll(old, mended));
  }
}
