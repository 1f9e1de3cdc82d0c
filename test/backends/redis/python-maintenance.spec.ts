import { Redis } from 'ioredis';
import { describeBackends } from '../../support/brokers/index.js';
import { until } from '../../support/until.js';
import { useFixture, packet } from '../harness.js';

describeBackends(
  'a publisher whose only workers are in Python',
  (target) => {
    const t = useFixture(() => ({ ...target.options(), pythonPackage: 'lib.codegen' }));
    let python;
    beforeEach(() => (python = new Redis(target.options().url)));
    afterEach(() => python.disconnect());

    it('moves in a task that was delayed before its restart, and removes only what Python has acked', async () => {
      const key = `protobunny:${t.prefix}:shop:tasks:Pack`;
      const before = await t.connect();
      await t.submit(before, 'finished', 'running');
      await before.delays.enqueue(t.tasks, packet('delayed'), 300);
      await before.close();
      const [[, [[finished]]]] = await python.xreadgroup(
        'GROUP',
        'shared_group',
        'consumer_0a',
        'COUNT',
        2,
        'STREAMS',
        key,
        '>',
      );
      await python.xack(key, 'shared_group', finished);

      await t.connect();
      const bodies = async () => (await python.xrange(key, '-', '+')).map(([, fields]) => fields[1]);
      await until(async () => (await bodies()).includes('delayed'));
      expect(await bodies()).toEqual(['running', 'delayed']);
    });
  },
  ['redis'],
);
