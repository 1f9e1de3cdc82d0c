import { mkdirSync, rmSync, symlinkSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { build } from 'esbuild';
import { CLI } from '../cli/run-cli.js';
import { project, proto3 } from '../codegen/project.js';
import { startNode } from '../support/child.js';

/** Prints where it would send a message, or why it is refused. It connects to nothing. */
const MAIN = `
import { ConfigModule } from '@nestjs/config';
import { Test } from '@nestjs/testing';
import { ProtobunnyHealthIndicator, ProtobunnyModule, ProtobunnyService } from 'nestjs-protobunny';
import { createHarness } from 'nestjs-protobunny/testing';
import { Pack } from './generated/shop/tasks/index.mjs';

const { options, config } = JSON.parse(process.env.APP);
const validate = config === 'strict' ? ({ PORT }) => ({ PORT }) : undefined;
const imports = [...(config ? [ConfigModule.forRoot({ validate })] : []), ProtobunnyModule.forRoot(options)];
try {
  if (process.env.IN_HARNESS) {
    const harness = await createHarness(Test.createTestingModule({ imports }));
    await harness.bunny.publish(new Pack(), { delay: 1 }).finally(() => harness.close());
  }
  const app = await Test.createTestingModule({ imports }).compile();
  console.log(app.get(ProtobunnyHealthIndicator).isHealthy('m').m.backend, app.get(ProtobunnyService).getQueue(Pack).name);
} catch (error) {
  console.log(error.message);
}
`;

async function appWith(protobunny, files = {}) {
  const directory = project({
    'package.json': JSON.stringify({ type: 'module', main: 'dist/main.mjs', protobunny }),
    'proto/shop.proto': proto3('package shop.tasks; message Pack {}'),
    'dist/main.mjs': MAIN,
    ...files,
  });
  mkdirSync(join(directory, 'node_modules'));
  symlinkSync(resolve('node_modules/@nestjs'), join(directory, 'node_modules/@nestjs'));
  symlinkSync(resolve('.'), join(directory, 'node_modules/nestjs-protobunny'));
  expect(await startNode(CLI, { cwd: directory, args: ['generate'] }).exited).toBe(0);
  const entryPoints = [join(directory, 'src/generated/shop/tasks/index.ts')];
  const outfile = join(directory, 'dist/generated/shop/tasks/index.mjs');
  await build({ entryPoints, outfile, bundle: true, packages: 'external', format: 'esm' });

  async function run({ cwd = directory, script = 'dist/main.mjs', env = {}, ...app } = {}) {
    const given = { NODE_ENV: 'development', PROTOBUNNY_ACCEPT_RISKS: '', APP: JSON.stringify(app), ...env };
    const child = startNode(join(directory, script), { cwd, env: given });
    await child.exited;
    return (child.stdout + child.stderr).trim();
  }
  return { directory, run };
}

describe('the settings of package.json', () => {
  it('are the same from any folder, or the app is refused', async () => {
    const { directory, run } = await appWith({ prefix: 'acme', backend: 'nats' });
    const other = (protobunny) => project({ 'package.json': JSON.stringify({ protobunny }) });
    for (const cwd of [directory, project({}), other(undefined)])
      expect(await run({ cwd })).toBe('nats acme.shop.tasks.Pack');
    expect(await run({ cwd: project({}), script: '.' })).toBe('nats acme.shop.tasks.Pack');
    expect(await run({ cwd: other({ prefix: 'shop' }) })).toMatch('protobunny.prefix differs between');

    rmSync(join(directory, 'package.json'));
    expect(await run()).toMatch("generated in a project whose prefix is 'acme', but this app finds no prefix");
    expect(await run({ env: { PROTOBUNNY_MESSAGES_PREFIX: 'pb' } })).toBe('rabbitmq pb.shop.tasks.Pack');
  }, 120_000);
});

describe('a variable in .env', () => {
  it('that names the broker reaches the app, or the app is refused', async () => {
    const { run } = await appWith(
      { backend: 'redis' },
      { '.env': 'REDIS_URL=redis://127.0.0.1:1\nNATS_URL=nats://127.0.0.1:1\n' },
    );
    expect(await run({ config: 'plain' })).toBe('redis pb.shop.tasks.Pack');
    expect(await run({ config: 'strict' })).toMatch('.env sets REDIS_URL, but the app does not see it');
    expect(await run({ options: { backend: 'memory' } })).toMatch('would run on memory without it');
    expect(await run({ options: { url: 'redis://127.0.0.1:2' } })).toBe('redis pb.shop.tasks.Pack');
    expect(await run({ env: { PROTOBUNNY_BACKEND: 'memory' } })).toBe('memory pb.shop.tasks.Pack');
  }, 120_000);

  it('is no obstacle where it changes nothing, but is one where it is the prefix', async () => {
    const { run } = await appWith(
      { backend: 'redis' },
      { '.env': 'REDIS_URL=redis://localhost\nPROTOBUNNY_MESSAGES_PREFIX=acme\n' },
    );
    expect(await run()).toMatch('.env sets PROTOBUNNY_MESSAGES_PREFIX');
    expect(await run({ options: { prefix: 'shop' } })).toBe('redis shop.shop.tasks.Pack');
  }, 120_000);
});

describe('the memory backend', () => {
  it('stands for the broker of package.json in the harness, which refuses what that lacks', async () => {
    const { run } = await appWith({ backend: 'mqtt' });
    const env = { NODE_ENV: 'test', IN_HARNESS: '1' };
    expect(await run({ env, options: { backend: 'memory' } })).toMatch('The mqtt backend cannot hold a delayed task');
  }, 120_000);

  it('is refused in production until that is accepted', async () => {
    const { run } = await appWith({ backend: 'memory' });
    const env = { NODE_ENV: 'production' };
    expect(await run({ env })).toMatch(
      /are lost when .* Name a broker .*docker run .*acceptRisks: \['memory-in-production'\]/,
    );
    expect(await run({ env, options: { acceptRisks: ['redis-eviction'] } })).toMatch('Running in memory is refused');
    expect(await run({ env: { ...env, PROTOBUNNY_ACCEPT_RISKS: 'mqtt-delivery, memory-in-production' } })).toBe(
      'memory pb.shop.tasks.Pack',
    );
  }, 120_000);
});
