import { RemoteError, ReturnCode } from 'nestjs-protobunny';
import { HTTPRequest, Order } from '../fixtures/generated/shop/index.js';
import { Pack } from '../fixtures/generated/shop/tasks/index.js';
import { collect, collectResults, ids, useApps } from '../support/app.js';
import { describeBackends, NETWORKED } from '../support/brokers/index.js';
import { until } from '../support/until.js';
import { usePeers } from './peer.js';

describeBackends(
  'protobunny',
  (target) => {
    const apps = useApps(() => ({ ...target.options(), pythonPackage: 'peerlib.codegen', requestTimeout: 30_000 }));
    const startPeer = usePeers('protobunny_peer.py');
    const startNest = async (options) => (await apps.start(options)).bunny;

    function startPython() {
      const { backend } = target;
      const { hostname, port } = new URL(target.options().url);
      return startPeer({
        PROTOBUNNY_BACKEND: backend === 'mqtt' ? 'mosquitto' : backend,
        PROTOBUNNY_MESSAGES_PREFIX: apps.prefix,
        [`${backend.toUpperCase()}_HOST`]: hostname,
        [`${backend.toUpperCase()}_PORT`]: port,
      });
    }

    /** Python's subscribe may return before the broker has it, so this sends until something arrives. */
    async function untilHeard(send, heard) {
      await until(async () => {
        await send().catch((error) => expect(error.message).toMatch(/no worker|subscri/i));
        return until(heard, 'a probe', 200).catch(() => false);
      }, 'Python to listen');
    }

    async function subscribePython(python, bunny, Type) {
      await python.run('subscribe', { type: Type.name });
      await untilHeard(
        () => bunny.publish(new Type({ id: 'probe' })),
        () => python.ids().includes('probe'),
      );
    }

    const real = (list) => list.filter((id) => id !== 'probe');

    describe.each(['Python', 'Nest'])('with %s first', (first) => {
      /** Both sides subscribe to the type, in this block's order. */
      async function startBoth(Type, options) {
        const python = startPython();
        if (first === 'Python') await python.run('subscribe', { type: Type.name });
        const bunny = await startNest();
        const nest = await collect(bunny, Type, options);
        if (first === 'Nest') await python.run('subscribe', { type: Type.name });
        const probe = () => bunny.publishMany(ids(4).map(() => new Type({ id: 'probe' })));
        await untilHeard(probe, () => python.ids().includes('probe'));
        return { python, bunny, nest };
      }

      it('passes broadcasts both ways, also to a group, and our headers disturb nobody', async () => {
        const { python, bunny, nest } = await startBoth(Order);
        const group = await collect(bunny, Order, { group: 'billing' });
        await bunny.publish(new Order({ id: 'from nest' }), { headers: { tenant: 'é\n' }, correlationId: 'c' });
        await python.run('publish', { type: 'Order', ids: ['from python'] });
        await until(() => [nest, group, python.ids()].every((list) => real(list).length >= 2));
        for (const list of [nest, group, python.ids()]) expect(real(list).sort()).toEqual(['from nest', 'from python']);
        expect(python.stderr).toBe('');
      });

      it("shares both sides' tasks between both workers, and runs none twice", async () => {
        const { python, bunny, nest } = await startBoth(Pack, { concurrency: 1 });
        await Promise.all([
          bunny.publishMany(
            ids(100).map((id) => new Pack({ id })),
            { headers: { tenant: 'a' } },
          ),
          python.run('publish', { type: 'Pack', ids: ids(200).slice(100) }),
        ]);
        await until(() => real([...nest, ...python.ids()]).length >= 200);
        await apps.closeAll();
        expect(real([...nest, ...python.ids()]).sort()).toEqual(ids(200));
        expect(Math.min(real(nest).length, real(python.ids()).length)).toBeGreaterThan(0);
        expect([python.stderr, apps.logger.lines.error]).toEqual(['', []]);
      });

      it.each([Order, Pack])('gives Python the results of a Nest handler of %p, with their source', async (Type) => {
        const python = startPython();
        if (first === 'Python') await python.run('subscribe_results', { type: Type.name });
        const bunny = await startNest();
        await bunny.subscribe(Type, (message) => {
          if (message.id === 'fail') throw new Error('boom é');
          return message.makeResult({ returnValue: { total: 3 } });
        });
        if (first === 'Nest') await python.run('subscribe_results', { type: Type.name });
        await untilHeard(
          () => bunny.publishResult(new Type({ id: 'probe' }).makeResult()),
          () => python.results.length,
        );

        await python.run('publish', { type: Type.name, ids: ['ok', 'fail'] });
        const results = () => python.results.filter(({ source }) => source.id !== 'probe');
        await until(() => results().length >= 2);
        expect(results().sort((a, b) => a.code - b.code)).toMatchObject([
          { type: Type.name, source: { id: 'fail' }, code: ReturnCode.FAILURE, error: 'boom é' },
          { type: Type.name, source: { id: 'ok' }, code: ReturnCode.SUCCESS, value: { total: 3 } },
        ]);
        expect(python.stderr).toBe('');
      });

      it.each([Order, Pack])("gets a Python handler's results of %p, as a listener and as a caller", async (Type) => {
        const python = startPython();
        if (first === 'Python') await python.run('subscribe', { type: Type.name });
        const bunny = await startNest();
        const heard = await collectResults(bunny, Type);
        if (first === 'Nest') await python.run('subscribe', { type: Type.name });
        await untilHeard(
          () => bunny.publish(new Type({ id: 'probe' })),
          () => python.ids().length,
        );

        const names = ['ask 1', 'ask 2', 'ask 1'];
        const empty = Type === Order ? { meta: {} } : { options: {} };
        const answers = await Promise.all(names.map((id) => bunny.request(new Type({ id, ...empty }))));
        expect(answers.map(({ returnValue }) => returnValue)).toEqual(names.map((answer) => ({ answer })));
        const error = await bunny.request(new Type({ id: 'fail' })).catch((thrown) => thrown);
        expect([error.constructor, error.message]).toEqual([RemoteError, 'boom é']);
        await until(() => heard.length >= 4);
        expect(heard.map(({ source }) => source.id).sort()).toEqual([...names, 'fail'].sort());
        expect(heard[0].source).toBeInstanceOf(Type);
      });
    });

    it('spells a re-cased name as Python does, in the topic and in the source', async () => {
      const [python, bunny] = [startPython(), await startNest()];
      await python.run('subscribe_results', { type: 'HTTPRequest' });
      await untilHeard(
        () => bunny.publishResult(new HTTPRequest({ url: 'u' }).makeResult()),
        () => python.results.length,
      );
      expect(python.results[0]).toMatchObject({ type: 'HttpRequest', source: { url: 'u' } });
    });

    it('carries numpy arrays, big integers and NaN both ways', async () => {
      const [python, bunny] = [startPython(), await startNest()];
      await subscribePython(python, bunny, Order);
      const seen = await collect(bunny, Order, {}, (order) => order);
      await python.run('publish_numbers', { type: 'Order' });
      const meta = { array: Float32Array.of(1.5, 2), big: 2n ** 70n, nan: NaN, low: -Infinity };
      await bunny.publish(new Order({ id: 'ours', meta }));

      expect(await until(() => seen.find(({ id }) => id === 'numbers'))).toMatchObject({
        amount: 2n ** 53n + 1n,
        meta: {
          array: [
            [1, 2],
            [3, 4],
          ],
          big: 2n ** 70n,
          nan: NaN,
          low: -Infinity,
        },
      });
      expect((await until(() => python.messages.find(({ id }) => id === 'ours'))).content).toBe(
        "{'array': [1.5, 2], 'big': 1180591620717411303424, 'nan': nan, 'low': -inf}",
      );
    });

    if (!target.capabilities.delay) return;

    it('hands Python the tasks sent before it ran: plain, delayed, retried and replayed', async () => {
      const bunny = await startNest();
      const failed = [];
      const fail = ({ id }, { attempt }) => (failed.push(id), Promise.reject(new Error(`attempt ${attempt}`)));
      await bunny.subscribe(Pack, fail);
      await bunny.publish(new Pack({ id: 'replayed' }));
      await until(() => bunny.getQueue(Pack).getDeadLetterCount());
      await bunny.unsubscribeAll();
      await bunny.subscribe(Pack, (...args) => bunny.unsubscribeAll().then(() => fail(...args)), {
        retry: { attempts: 2, delay: 300 },
      });
      await bunny.publish(new Pack({ id: 'retried' }), { headers: { tenant: 'a' } });
      await until(() => failed.length === 2);
      await bunny.publish(new Pack({ id: 'plain' }));
      await bunny.publish(new Pack({ id: 'delayed' }), { delay: 300 });
      await bunny.getQueue(Pack).replayDeadLetters();

      const python = startPython();
      await python.run('subscribe', { type: 'Pack' });
      await until(() => python.messages.length >= 4);
      expect([python.ids().sort(), python.stderr]).toEqual([['delayed', 'plain', 'replayed', 'retried'], '']);
    });
  },
  NETWORKED.filter((backend) => backend !== 'postgres'),
);
