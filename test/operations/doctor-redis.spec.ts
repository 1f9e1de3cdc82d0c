import { doctor, runCli } from '../cli/run-cli.js';
import { askRedis } from '../support/brokers/fill.js';
import { BOOT_TIMEOUT, describeBroker, startBroker } from '../support/brokers/index.js';
import { freePort } from '../support/brokers/processes.js';

describeBroker('redis', 'protobunny doctor on a Redis of its own', () => {
  let broker;
  beforeAll(async () => (broker = await startBroker('redis', { config: ['appendfsync always'] })), BOOT_TIMEOUT);
  afterAll(() => broker.dispose());

  it('passes a sound one, fails it on a warning only if strict, and names eviction and missing rights', async () => {
    const { url } = broker;
    expect(await doctor(url)).toMatchObject({ code: 0, problems: [], warnings: ['replicas'] });
    const strict = await runCli(['doctor', '--url', url, '--strict', '-I', 'no-such-folder']);
    expect([strict.code, strict.stdout]).toEqual([
      1,
      expect.stringMatching(/→ Add one[^]*0 problems, 1 warning, 1 not checked.\n$/),
    ]);

    await askRedis(broker, 'CONFIG', 'SET', 'maxmemory', '1gb', 'maxmemory-policy', 'allkeys-lru', 'appendonly', 'no');
    expect(await doctor(url)).toMatchObject({ code: 1, problems: ['persistence', 'eviction'] });
    await askRedis(
      broker,
      'CONFIG',
      'SET',
      'maxmemory-policy',
      'noeviction',
      'appendonly',
      'yes',
      'appendfsync',
      'everysec',
    );
    expect((await doctor(url)).about('persistence')).toMatchObject([
      { level: 'warning', text: expect.stringContaining('power cut') },
    ]);
    await askRedis(
      broker,
      'ACL',
      'SETUSER',
      'app',
      'on',
      '>secret',
      '~protobunny*',
      '&*',
      '+@all',
      '-@dangerous',
      '+info',
      '-xadd',
    );
    expect(await doctor(url.replace('//', '//app:secret@'))).toMatchObject({
      code: 1,
      problems: ['permissions'],
      unchecked: ['persistence', 'limits'],
    });
    expect(await askRedis(broker, 'DBSIZE')).toBeLessThanOrEqual(1);
    await askRedis(broker, 'ACL', 'SETUSER', 'app', '+xadd', '-@blocking');
    const { problems, about } = await doctor(url.replace('//', '//app:secret@'));
    expect([problems, about('permissions')[0].fix]).toEqual([
      ['permissions'],
      expect.stringMatching(/^Grant .*\+@all/),
    ]);
  });

  it('fails where the broker or the store cannot be reached', async () => {
    const { code, findings } = await doctor(broker.url, '--store', `redis://127.0.0.1:${await freePort()}`);
    expect([code, findings.filter(({ subject }) => subject === 'store')]).toMatchObject([
      1,
      [{ level: 'problem', check: 'connection', fix: 'Start the store, or correct its URL.' }],
    ]);
  });
});
