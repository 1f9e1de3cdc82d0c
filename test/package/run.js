// Installs the library outside the checkout, and follows the README in apps that the Nest CLI has just made.
import assert from 'node:assert/strict';
import { existsSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { startBroker } from '../support/brokers/launcher.js';
import { freePort } from '../support/brokers/processes.js';
import { brokerEnvironment, startNode } from '../support/child.js';
import { codeBlocks } from '../support/code-blocks.js';
import { until } from '../support/until.js';
import { APPS, sh, writeSources } from './apps.js';

const OPTIONAL_PEERS = ['amqplib', 'ioredis', 'mqtt', '@nats-io/transport-node', '@opentelemetry/api'];
const SHIPPED =
  /^(dist\/(esm|cjs)\/.*\.(js|d\.ts)|(dist\/cjs\/)?package\.json|proto\/protobunny\/\w+\.proto|dashboard\/.*|README\.md|LICENSE)$/;

const root = mkdtempSync(join(tmpdir(), 'protobunny-package-'));
process.once('exit', () => rmSync(root, { recursive: true, force: true }));
const packed = await sh('.', `npm pack --json --pack-destination ${root}`);
const [{ filename, files }] = Object.values(JSON.parse(packed.slice(packed.search(/^[[{]/m)))).flat();
const tarball = join(root, filename);

async function checkTarball() {
  assert.deepEqual(
    files.map(({ path }) => path).filter((path) => !SHIPPED.test(path)),
    [],
  );
  await sh('.', `npx publint run ${tarball} --strict`);
  await sh('.', `npx attw ${tarball}`);
}

async function followReadme(app) {
  const parent = mkdtempSync(join(root, 'user-'));
  const directory = join(parent, 'app');
  await sh(parent, `${app.scaffold} --skip-git --skip-install -p npm`);

  const commands = codeBlocks('README.md', 'sh').flatMap(({ code }) => code.split('\n'));
  const command = (start) => commands.find((line) => line.startsWith(start)).replace(/ +#.*/, '');
  const install = command('npm install path/to/')
    .replace(/path\/to\/\S+/, app.fromGit ? `git+file://${resolve('.')}` : tarball)
    .replace('@nestjs/microservices@12', `@nestjs/microservices@${app.major}`)
    .replace('amqplib', app.driver);
  // The last two are for the ValidationPipe in internals.ts.
  await sh(directory, `${install} class-validator class-transformer`);
  const installed = OPTIONAL_PEERS.filter((name) => existsSync(join(directory, 'node_modules', name)));
  assert.deepEqual(installed, [app.driver]);

  const { test } = writeSources(directory, app);
  await sh(directory, `${command('npx protobunny generate')} && npm run build`);
  await runWorker(directory, app);
  await sh(directory, test);
}

async function runWorker(cwd, { backend }) {
  const [broker, PORT] = [await startBroker(backend), await freePort()];
  const worker = startNode('dist/main.js', { cwd, env: { ...brokerEnvironment(broker), PORT } });
  try {
    const printed = (text) => until(() => (assert.equal(worker.stderr, ''), worker.stdout.includes(text)), text);
    await printed('Nest application successfully started');
    const post = () =>
      fetch(`http://127.0.0.1:${PORT}/mail/ada@example.com`, { method: 'POST' }).catch(() => undefined);
    assert.equal((await until(post)).status, 201);
    await printed('Sending "Welcome" to ada@example.com');
    assert.equal(await worker.kill('SIGTERM'), 'SIGTERM');

    const url = `mqtt://127.0.0.1:${await freePort()}`;
    const driverless = startNode('dist/main.js', {
      cwd,
      env: { ...brokerEnvironment({ backend: 'mqtt', url }), PORT },
    });
    assert.equal(await driverless.exited, 1);
    assert.match(driverless.stderr, /Run: npm install mqtt/);
  } finally {
    await worker.kill();
    await broker.dispose();
  }
}

const checks = [...APPS.map((app) => [app.title, () => followReadme(app)]), ['the tarball', checkTarball]];
const counts = { passed: 0, failed: 0 };
await Promise.all(
  [1, 2].map(async () => {
    while (checks.length > 0) {
      const [title, check] = checks.shift();
      const failure = await check().catch((error) => error);
      console.log(failure ? `FAILED ${title}\n${failure.stack}` : `ok ${title}`);
      counts[failure ? 'failed' : 'passed']++;
    }
  }),
);
console.log(`package: ${counts.passed} passed, ${counts.failed} failed`);
process.exitCode = counts.failed > 0 ? 1 : 0;
