import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';
import { project } from '../codegen/project.js';
import { shop } from '../fixtures/generated/index.js';
import { collect, ids, useApps } from '../support/app.js';
import { describeBackends, connectorFor } from '../support/brokers/index.js';
import { until } from '../support/until.js';
import { CLI, jsonLines, useCli } from './run-cli.js';

const { Order } = shop;
const { Pack } = shop.tasks;
const onLinux = process.platform === 'linux' ? test : test.skip;

function fail(message): never {
  throw new Error(`no box for ${message.id}\x1b[2J`);
}

describeBackends(
  'the CLI',
  (target) => {
    const apps = useApps(() => target.options());
    const cli = useCli(target, apps);

    test('log shows messages, results, unknown types and bad bytes, as harmless text or JSON', async () => {
      const { bunny } = await apps.start();
      const logs = await Promise.all([cli.log(), cli.log('--json'), cli.log('-f', 'Ord.r$', '-l', '0')]);
      const [text, json, filtered] = logs;
      const transport = connectorFor({ ...target.options(), prefix: apps.prefix });
      const raw = await transport.connect(() => undefined);
      await raw.publish(`${apps.prefix}.who.Knows`, { body: Buffer.from('\x1b[2J') });
      await raw.publish(`${apps.prefix}.shop.Order`, { body: Buffer.from([0xff]) });
      const body = new Order({ id: '\x9b', amount: 2n ** 63n - 1n }).toBinary();
      await raw.publish(`${apps.prefix}.shop.Order`, { body, correlationId: 'c\x9b' });
      await raw.close();
      await bunny.publishResult(new shop.tasks.Ship({ id: 's' }).makeResult({ returnValue: 7 }));
      await until(() => logs.every(({ stdout }, index) => stdout.split('\n').length > [4, 4, 2][index]));

      expect(await Promise.all([text.kill('SIGINT'), json.kill('SIGTERM')])).toEqual([0, 0]);
      const lines = ({ stdout }) =>
        stdout
          .replace(/^\S+Z INFO \w+\./gm, '')
          .split('\n')
          .slice(0, -1)
          .sort();
      expect(lines(text)).toEqual([
        'shop.Order(cid:c\\u009b): {"id": "\\u009b", "amount": 9223372036854775807, [...]',
        "shop.Order: b'\\xff'",
        'shop.tasks.Ship.result: SUCCESS - {"id": "s"}',
        "who.Knows: b'\\x1b[2J'",
      ]);
      expect(lines(filtered)).toEqual([expect.stringMatching(/"gift": null}$/), "shop.Order: b'\\xff'"]);
      expect(json.stdout).toMatch(/^[ -~\n]*$/);
      expect(jsonLines(json.stdout).sort((a, b) => a.topic.localeCompare(b.topic))).toMatchObject([
        { base64: '/w==', error: expect.stringContaining('Cannot decode shop.Order') },
        { correlationId: 'c\x9b', message: { id: '\x9b', amount: '9223372036854775807' } },
        { result: { returnCode: 'SUCCESS', returnValue: 7, source: { id: 's' } } },
        { base64: 'G1sySg==' },
      ]);
    });

    test('log ends quietly when its reader leaves', async () => {
      const { bunny } = await apps.start();
      const child = spawn(process.execPath, [CLI, 'log', ...cli.flags()]);
      const closed = once(child, 'close');
      let stderr = '';
      child.stderr.on('data', (text) => (stderr += text));
      child.stdout.destroy();
      await until(() => stderr !== '');
      await bunny.publish(new Order());
      expect(await closed).toEqual([0, null]);
      expect(stderr).toMatch(/^Listening to .*\n$/);
    });

    test('publish reads an object, an array and JSON Lines, and keeps 64-bit integers exact', async () => {
      const { bunny } = await apps.start();
      const seen = await collect(bunny, Order, {}, ({ id, amount }, { headers }) => `${id} ${amount} ${headers.by}`);
      const array = Buffer.from('\ufeff[\r\n {"id": "é]"},\r\n {"id": "c"}\r\n]', 'utf16le');
      const runs = await Promise.all([
        cli.run(['publish', 'Order', '{\n "id": "a",\n "amount": 9007199254740993\n}', '-H', 'by=me']),
        cli.run(['publish', 'shop.Order', `@${join(project({ 'a.json': array }), 'a.json')}`, '-H', 'by=x=y']),
        cli.run(['publish', 'shop.Order', '-', '--json', '-H', 'by='], '{"id": "d"}\n\n{"id": "e\\"}"}'),
      ]);
      expect(runs).toMatchObject([
        { code: 0, stdout: `Published 1 message to ${apps.prefix}.shop.Order.\n` },
        { code: 0, stderr: '' },
        { code: 0, stdout: `{"topic":"${apps.prefix}.shop.Order","published":2}\n` },
      ]);
      await until(() => seen.length === 5);
      expect(seen.sort()).toEqual(['a 9007199254740993 me', 'c 0 x=y', 'd 0 ', 'e"} 0 ', 'é] 0 x=y']);
    });

    test('publish names a bad line, and sends nothing', async () => {
      const { bunny } = await apps.start();
      const cases = [
        ['{"id": "a"}\r\n\r\n{"id": 3}', /line 3: .*Pack\.id: expected/],
        ['{"id": "a"}\n{"id": "b}\n{"id": "c"}', /line 2: Invalid JSON/],
        ['[{"id": "a"},\n{"idd": "b"}]', /line 2, item 2: .*idd/],
        ['[{"id": "a"},', /Invalid JSON/],
        [Buffer.from('{}\n{"id": "\x80"}', 'latin1'), /line 2: .*save it as UTF-8/],
        ['\n', /it is empty/],
      ] as const;
      const runs = await Promise.all(cases.map(([input]) => cli.run(['publish', 'Pack', '-'], input)));
      expect(runs).toEqual(cases.map(([, error]) => ({ code: 1, stdout: '', stderr: expect.stringMatching(error) })));
      expect(await bunny.getQueue(Pack).getMessageCount()).toBe(0);
    });

    test('publish --request prints each result, and fails on a failure, a timeout or Ctrl+C', async () => {
      const { bunny } = await apps.start();
      await bunny.subscribe(Pack, (pack) => (pack.id === 'bad' ? fail(pack) : { boxes: 2 }));
      const [mixed, late] = await Promise.all([
        cli.run(['publish', 'Pack', '[{"id": "bad"}, {"id": "a"}]', '--request']),
        cli.run(['publish', 'Payment', '{}', '--timeout', '50']),
      ]);
      expect(mixed).toEqual({
        code: 1,
        stdout:
          'FAILURE - error: [no box for bad\\u001b[2J] - {"id": "bad", "options": null}\n' +
          'SUCCESS - {"id": "a", "options": null} -> {"boxes":2}\n',
        stderr: '1 of 2 requests failed.\n',
      });
      expect(late).toMatchObject({ code: 1, stderr: expect.stringContaining('50 ms') });

      const waiting = cli.start('publish', 'Ship', '{}', '--timeout', '60000');
      await until(() => bunny.getQueue(shop.tasks.Ship).getMessageCount());
      expect(await waiting.kill('SIGINT')).toBe(130);
      expect(waiting.stderr).toMatch(/^warning: .* has no worker.*\nInterrupted: 0 of 1 request had been answered.\n$/);
    });

    test('queue lists groups that are named, and purges only with --yes when nobody can be asked', async () => {
      const { bunny } = await apps.start();
      await (await bunny.subscribe(Order, () => undefined, { group: 'billing' })).unsubscribe();
      await bunny.publishMany([new Order(), new Order()]);
      const queue = `${apps.prefix}.shop.Order@billing`;
      await until(async () => (await bunny.getQueue(Order, 'billing').getMessageCount()) === 2);
      const [list, refused] = await Promise.all([
        cli.run(['queue', 'list', '-g', 'billing', '-g', 'idle']),
        cli.run(['queue', 'purge', queue]),
      ]);
      expect(list.stdout).toMatch(
        /^QUEUE +WAITING +WORKERS +DEAD +DELAYED +RUNNING +PAUSED\n\S*Order@billing +2 +0 +0 +0 +0 +no\n/,
      );
      expect(refused).toMatchObject({ code: 1, stderr: expect.stringMatching(/2 messages.*--yes/) });
      const purged = await cli.run(['queue', 'purge', 'Order', '-g', 'billing', '--yes', '--json']);
      expect(jsonLines(purged.stdout)).toEqual([{ queue, purged: 2 }]);
    });

    onLinux('on a terminal there is a progress bar, colour, and a question before purging', async () => {
      const { bunny } = await apps.start();
      const lines = ids(600).map((id) => JSON.stringify({ id }));
      const file = join(project({ 'many.jsonl': lines.join('\n') }), 'many.jsonl');
      expect((await cli.onTerminal(['publish', 'Pack', `@${file}`])).screen).toContain('#-----] 500/600');
      const [list, declined, interrupted] = await Promise.all([
        cli.onTerminal(['queue', 'list']),
        cli.onTerminal(['queue', 'purge', 'Pack'], '\r'),
        cli.onTerminal(['queue', 'purge', 'Pack'], '\x03'),
      ]);
      expect(list.screen).toContain('\x1b[1mQUEUE');
      expect([declined.code, interrupted.code]).toEqual([1, 130]);
      expect((await cli.onTerminal(['queue', 'purge', 'Pack'], 'y\r')).screen).toContain('Purged 600 messages');
      expect(await bunny.getQueue(Pack).getMessageCount()).toBe(0);
    });

    test('dead lists, replays and purges', async () => {
      const { bunny } = await apps.start();
      const queue = bunny.getQueue(Pack);
      const worker = await bunny.subscribe(Pack, fail, { concurrency: 1 });
      await bunny.publishMany(['a', 'b', 'c'].map((id) => new Pack({ id })));
      await until(async () => (await queue.getDeadLetterCount()) === 3);
      await worker.unsubscribe();
      const [text, json, refused] = await Promise.all([
        cli.run(['dead', 'list', '--limit', '1']),
        cli.run(['dead', 'list', 'Pack', '--json']),
        cli.run(['dead', 'purge', 'Pack']),
      ]);
      const letters = jsonLines(json.stdout);
      expect(letters.map(({ message }) => message.id)).toEqual(['a', 'b', 'c']);
      expect(text.stdout).toMatch(/Z, 1 attempt\n {2}no box for a\\u001b\[2J\n {2}{"id": "a", "options": null}\n$/);
      expect(text.stderr).toContain('has 2 more');
      expect(refused.code).toBe(1);

      expect(await cli.run(['dead', 'replay', 'Pack', letters[1].id, 'unknown'])).toEqual({
        code: 1,
        stdout: `Replayed 1 dead letter of ${queue.name}.\n`,
        stderr: expect.stringContaining('1 id matched no dead letter'),
      });
      expect((await cli.run(['dead', 'purge', 'Pack', '-y'])).stdout).toContain('Purged 2 dead letters');
      expect([await queue.getMessageCount(), await queue.getDeadLetterCount()]).toEqual([1, 0]);
    });
  },
  ['redis'],
);
