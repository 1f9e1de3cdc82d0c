import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { Parser } from '@asyncapi/parser';
import { project, proto3 } from '../codegen/project.js';
import * as messages from '../fixtures/delivery/generated/index.js';
import { useApps } from '../support/app.js';
import { BOOT_TIMEOUT, describeBroker, startBroker } from '../support/brokers/index.js';
import { startNode } from '../support/child.js';
import { until } from '../support/until.js';
import { CLI } from './run-cli.js';

const DELIVERY = resolve('test/fixtures/delivery/proto');
const { PriceOrder, Quote, ShipOrder } = messages.acme.orders.v1;
const manifest = (protobunny) => ({ 'package.json': JSON.stringify({ protobunny }) });

async function run(cwd, args, env = {}) {
  const child = startNode(CLI, { args, cwd, env });
  return { code: await child.exited, stdout: child.stdout, stderr: child.stderr };
}

test('asyncapi shows kinds and replies, and no channel for a type that is only imported', async () => {
  const cwd = project({
    ...manifest({
      messagesDirectory: ['proto', DELIVERY],
      importDirectories: [resolve('node_modules/google-proto-files')],
    }),
    'proto/a.proto': proto3(`import "google/type/money.proto";
      message Bill { google.type.Money total = 1; string link = 2 [json_name = "$ref"]; }`),
  });
  const { stdout } = await run(cwd, ['asyncapi']);
  const { channels, components } = JSON.parse(stdout);

  expect((await new Parser().parse(stdout)).diagnostics.filter(({ severity }) => severity <= 1)).toEqual([]);
  expect(Object.keys(channels).filter((name) => /google|protobunny/.test(name))).toEqual([]);
  expect(Object.keys(components.schemas.Bill.properties)).toEqual(['total', 'link']);
  expect(channels['acme.orders.v1.ShipOrder'].description).toContain('task queue');
  expect(channels['acme.tasks.v1.TaskCompleted'].description).toContain('broadcast');
  expect(components.messages['acme.orders.v1.PriceOrder-result'].payload.properties.returnValue.allOf).toEqual([
    { $ref: '#/components/schemas/acme.orders.v1.Quote' },
  ]);
});

test("watch generates around a command, and ends with that command's code", async () => {
  const cwd = project({ ...manifest({}), 'proto/a.proto': proto3('message A {}') });
  const script =
    "console.log(process.argv[1], fs.existsSync('src/generated')); process.stdin.once('data', () => process.exit(7))";
  const child = startNode(CLI, { cwd, args: ['watch', process.execPath, '-e', script, '--', '--watch'] });
  await until(() => child.stdout.includes('--watch true'));
  writeFileSync(join(cwd, 'proto/b.proto'), proto3('message B {}'));
  await until(() => existsSync(join(cwd, 'src/generated/b_pb.ts')));
  child.stdin.write('end');

  expect(await child.exited).toBe(7);
  expect(await run(cwd, ['watch', 'no-such-command'])).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('ENOENT'),
  });
});

describeBroker('redis', 'the CLI in a project', () => {
  let broker;
  const apps = useApps(() => ({ url: broker.url, messages }));
  const projectWith = (files = {}) =>
    project({
      ...manifest({ messagesDirectory: DELIVERY, prefix: apps.prefix }),
      '.env': `PROTOBUNNY_BACKEND=redis\nREDIS_URL=${broker.url}`,
      ...files,
    });

  beforeAll(async () => (broker = await startBroker('redis')), BOOT_TIMEOUT);
  afterAll(() => broker?.dispose());

  it('reads .env as editors save it, under the real environment', async () => {
    const text = `\ufeff# a=b\r\nstray\r\nexport PROTOBUNNY_BACKEND="redis"\r\nREDIS_URL = ${broker.url} # local\r\nPROTOBUNNY_MESSAGES_PREFIX='file'\r\n`;
    for (const encoding of ['utf8', 'utf16le']) {
      const cwd = projectWith({ '.env': Buffer.from(text, encoding) });
      expect((await run(cwd, ['publish', 'WhoHas', '{}'])).stdout).toContain(' file.acme.');
      expect((await run(cwd, ['publish', 'WhoHas', '{}'], { PROTOBUNNY_MESSAGES_PREFIX: 'shell' })).stdout).toContain(
        ' shell.acme.',
      );
    }
  });

  it('refuses a legacy code page in .env only where it could alter a setting', async () => {
    const publishWith = (line) => {
      const saved = Buffer.from(`PROTOBUNNY_BACKEND=redis\nREDIS_URL=${broker.url}\n${line}`, 'latin1');
      return run(projectWith({ '.env': saved }), ['publish', 'WhoHas', '{}']);
    };
    expect(await publishWith('# café\nOWNER=Zoë')).toMatchObject({ code: 0 });
    const stderr = expect.stringMatching(/^\.env sets REDIS_PASSWORD, .*save it as UTF-8/);
    expect(await publishWith('REDIS_PASSWORD=café')).toMatchObject({ code: 1, stderr });
  });

  it('warns of a queue with no worker, lists it by its kind, and prints a typed reply', async () => {
    const { bunny } = await apps.start();
    await bunny.subscribe(PriceOrder, () => new Quote({ totalCents: 5 }));
    const cwd = projectWith();

    const warning = expect.stringMatching(/^warning: .*ShipOrder has no worker.*"protobunny.prefix"/);
    expect(await run(cwd, ['publish', 'ShipOrder', '{}'])).toMatchObject({ code: 0, stderr: warning });
    const reply = expect.stringContaining('-> {"totalCents":"5"}');
    expect(await run(cwd, ['publish', 'PriceOrder', '{}', '-r'])).toEqual({ code: 0, stdout: reply, stderr: '' });
    expect((await run(cwd, ['queue', 'list'])).stdout.match(/v1\.\w+/g)).toEqual(['v1.ShipOrder', 'v1.PriceOrder']);
  });

  it('publishes a file that is larger than its heap, but only if the last line is sound too', async () => {
    const line = `${JSON.stringify({ id: 'é\\"'.repeat(80) })}\n`;
    const cwd = projectWith({ 'big.jsonl': line.repeat(120_000) });
    const publish = () => run(cwd, ['publish', 'ShipOrder', '@big.jsonl'], { NODE_OPTIONS: '--max-old-space-size=48' });
    const queue = (await apps.start()).bunny.getQueue(ShipOrder);
    expect(readFileSync(join(cwd, 'big.jsonl')).length).toBeGreaterThan(48 * 2 ** 20);

    expect(await publish()).toMatchObject({ code: 0 });
    writeFileSync(join(cwd, 'big.jsonl'), '{"id": 1}', { flag: 'a' });
    expect(await publish()).toMatchObject({ code: 1, stderr: expect.stringContaining('line 120001: ') });
    expect(await queue.getMessageCount()).toBe(120_000);
  }, 180_000);
});
