import { describeBackends, ONE_PER_BACKEND } from '../support/brokers/index.js';
import { brokerEnvironment, startNode } from '../support/child.js';
import { uniquePrefix, until } from '../support/until.js';

describeBackends(
  'a process',
  (target) => {
    let child;
    afterEach(() => child.kill());

    it.each([
      ['standalone', 'SIGTERM'],
      ['standalone', 'close'],
      ['hybrid', 'SIGTERM'],
      ['hybrid', 'close'],
    ])('that runs %s drains, lets providers publish, and exits unaided on %s', async (kind, ending) => {
      const env = { ...brokerEnvironment(target.options()), PROTOBUNNY_MESSAGES_PREFIX: uniquePrefix() };
      child = startNode('test/nest/processes/signalled-app.js', { args: [kind, ending], env });
      await until(() => child.stdout.includes('started'));
      if (ending === 'SIGTERM') void child.kill('SIGTERM');

      expect([await child.exited, child.stderr]).toEqual([ending === 'SIGTERM' ? 'SIGTERM' : 0, '']);
      expect(child.stdout.match(/^\w+$/gm)).toEqual(['started', 'finished', 'destroyed']);
    });
  },
  ONE_PER_BACKEND,
);
