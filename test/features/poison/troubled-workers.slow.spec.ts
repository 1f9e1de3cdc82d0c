import { Tree } from '../../fixtures/generated/kitchen/index.js';
import { Pack } from '../../fixtures/generated/shop/tasks/index.js';
import { useApps } from '../../support/app.js';
import { describeBackends } from '../../support/brokers/index.js';
import { startNode } from '../../support/child.js';
import { withRawConnection } from '../../support/raw-connection.js';
import { until } from '../../support/until.js';

/** Starts worker processes for each test, and kills them after it. */
function useWorkers() {
  const started = [];
  afterEach(() => Promise.all(started.splice(0).map((worker) => worker.kill())));
  return (mode, options, nodeOptions = '') => {
    const args = [JSON.stringify({ mode, options })];
    const worker = startNode('test/features/poison/processes/troubled-worker.js', {
      args,
      env: { NODE_OPTIONS: nodeOptions },
    });
    started.push(worker);
    return worker;
  };
}

const printed = (worker, text) => until(() => worker.stdout.includes(text), `a worker to print "${text}"`, 90_000);

describeBackends(
  'a handler that blocks the event loop past its lease',
  (target) => {
    const apps = useApps(target.options);
    const startWorker = useWorkers();

    async function runOn(count, mode) {
      const { url, backend } = target.options();
      const patience = backend === 'rabbitmq' ? { url: `${url}?heartbeat=1` } : { lease: 2_000 };
      const options = {
        ...target.options(),
        prefix: apps.prefix,
        maxRedeliveries: 1,
        retry: { attempts: 3, delay: 0 },
        ...patience,
      };
      const workers = Array.from({ length: count }, () => startWorker(mode, options));
      await Promise.all(workers.map((worker) => printed(worker, 'ready')));
      const { bunny } = await apps.start();
      const queue = bunny.getQueue(Pack);
      await bunny.publish(new Pack({ id: 'heavy' }));
      const output = () => workers.map(({ stdout }) => stdout).join('');
      const runs = () => output().split('ran heavy').length - 1;
      await until(() => output().includes('event loop was blocked'), 'the warning', 90_000);

      // It is over once a later task has been through an empty queue, with no run of the heavy one meanwhile.
      for (let before = -1, markers = 1; before !== runs() && runs() <= 3; markers++) {
        before = runs();
        await bunny.publish(new Pack({ id: 'last' }), { delay: 4_000 });
        await until(() => output().split('ran last').length > markers, 'a later task', 90_000);
      }
      return { runs: runs(), output: output(), queue };
    }

    it('runs once on one worker, which names the handler and the fix', async () => {
      const { runs, output, queue } = await runOn(1, 'blocks');
      expect([runs, await queue.getMessageCount(), await queue.getDeadLetterCount()]).toEqual([1, 0, 0]);
      expect(output).toMatch(/blocked for about \d+ s.*Handlers\.block.*worker thread/);
    }, 180_000);

    it('runs at most maxRedeliveries + 2 times on two workers, and is one dead letter, when it then fails with attempts left', async () => {
      const { runs, queue } = await runOn(2, 'blocks and fails');
      expect(runs).toBeLessThanOrEqual(3);
      await until(async () => (await queue.getDeadLetterCount()) > 0);
      expect(await queue.getDeadLetterCount()).toBe(1);
    }, 180_000);
  },
  ['rabbitmq', 'redis', 'nats', 'postgres'],
);

describeBackends(
  'a worker with a small heap',
  (target) => {
    const apps = useApps(target.options);
    const startWorker = useWorkers();
    const emptyChildren = (count) => Buffer.from('1a00'.repeat(count), 'hex');

    it('makes a dead letter of what it cannot decode, goes on, and lists it beside many large ones', async () => {
      const options = { ...target.options(), prefix: apps.prefix };
      const worker = startWorker('decodes', options, '--max-old-space-size=128');
      await printed(worker, 'ready');
      const { bunny } = await apps.start();
      const topic = `${apps.prefix}.kitchen.Tree`;
      await withRawConnection(apps.options(), async (connection) => {
        await connection.publish(topic, { body: emptyChildren(512 * 1024) });
        await until(() => bunny.getQueue(Tree, 'g').getDeadLetterCount());
        const letter = { body: emptyChildren(100_000), headers: { 'pb-reason': 'large' } };
        for (let count = 0; count < 20; count++) await connection.enqueue({ topic, group: 'g', lane: 'dead' }, letter);
      });
      await bunny.publish(new Tree({ userId: 'next' }));
      await printed(worker, 'ran next');

      worker.stdin.write('list\n');
      await printed(worker, 'listed');
      expect(worker.stdout).toMatch(/letter with undefined children: .*40% of this process's heap.*max-old-space-size/);
      expect(worker.stdout.match(/letter with 100000 children/g)).toHaveLength(20);
    }, 120_000);

    it('refuses to start where it may not compile its codecs', async () => {
      const options = { ...target.options(), prefix: apps.prefix };
      const worker = startWorker('decodes', options, '--disallow-code-generation-from-strings');
      expect(await worker.exited).toBe(1);
      expect(worker.stderr).toMatch(/Handlers\.grow: .*Start Node without --disallow-code-generation-from-strings/);
    });
  },
  ['redis'],
);
