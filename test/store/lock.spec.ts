import { jest } from '@jest/globals';
import { runForLeader } from '../../lib/store/leader.js';
import { Lock } from '../../lib/store/lock.js';
import { gate } from '../support/app.js';
import { describeBackends, STORES } from '../support/brokers/index.js';
import { uniquePrefix, until } from '../support/until.js';
import { useStores } from './support.js';

const LONG = 600_000;
const LEASE = 2_000;

describeBackends(
  'a lock',
  (target) => {
    const open = useStores(target);
    let store;
    let key;
    beforeEach(() => void ([store, key] = [open(), uniquePrefix()]));

    it('has one holder until it is released, in the form that release 0.2 shares', async () => {
      const lock = await Lock.acquire(store, key, LONG);
      expect(await Lock.acquire(open(), key, LONG)).toMatch(/^claim [\da-f-]{36}$/);
      await lock.release();
      expect(lock.isHeld).toBe(false);
      const next = await Lock.acquire(open(), key, LONG);
      expect(next.number).toBeGreaterThan(lock.number);
      await next.release();
    });

    it('outlasts its lifetime, and expires once it is abandoned', async () => {
      const lock = await Lock.acquire(store, key, LEASE);
      const { number } = lock;
      await store.set(`${key}-timer`, { value: 'a', lifetime: LEASE });
      await until(async () => !(await store.get(`${key}-timer`)));
      expect([lock.isHeld, lock.number, await store.get(key)]).toEqual([true, number, expect.any(String)]);
      lock.abandon();
      await until(async () => !(await store.get(key)));
    });

    it('is taken again under a higher number if the store has dropped it', async () => {
      const lock = await Lock.acquire(store, key, LONG);
      const { number } = lock;
      await store.delete(key);
      await lock.set(`${key}-note`, { value: 'a' });
      expect([lock.isHeld, await store.get(`${key}-note`)]).toEqual([true, 'a']);
      expect(lock.number).toBeGreaterThan(number);
      await lock.release();
    });

    it('is lost, and writes nothing, once another has it', async () => {
      const lock = await Lock.acquire(store, key, LONG);
      await store.set(key, { value: 'another' });
      await lock.set(`${key}-note`, { value: 'a' });
      expect([lock.isHeld, await store.get(`${key}-note`)]).toEqual([false, undefined]);
    });

    it('reaches a caller that gave up during a late answer, who can then release it', async () => {
      const [acquire, stop] = [store.acquire.bind(store), new AbortController()];
      jest.spyOn(store, 'acquire').mockImplementationOnce(async (...args) => {
        const hold = await acquire(...args);
        stop.abort();
        jest.spyOn(performance, 'now').mockReturnValueOnce(performance.now() + LONG);
        return hold;
      });
      await (await Lock.acquire(store, key, LONG, { signal: stop.signal })).release();
      expect([store.acquire.mock.calls.length, await store.get(key)]).toEqual([2, undefined]);
      performance.now.mockRestore();
    });

    it('is not handed out if another has got it while the answer was on its way', async () => {
      const acquire = store.acquire.bind(store);
      jest.spyOn(store, 'acquire').mockImplementationOnce(async (...args) => {
        const hold = await acquire(...args);
        await until(async () => (await store.setIfAbsent(key, { value: 'another' })) === 'another');
        return hold;
      });
      expect(await Lock.acquire(store, key, 100)).toBe('another');
    });
  },
  STORES,
);

describeBackends(
  'a leader',
  (target) => {
    const replicas = [];
    afterEach(() => Promise.all(replicas.splice(0).map((replica) => replica.stop())));
    const open = useStores(target);
    let key;
    beforeEach(() => void (key = uniquePrefix()));

    /** It leads until it is stopped or has lost the lock. */
    function run(changes = {}) {
      const stopping = new AbortController();
      const replica = { state: 'new', numbers: [], errors: [], ending: gate(), stop };
      const running = runForLeader(
        open(),
        { key, lease: LEASE, signal: stopping.signal },
        {
          async lead(lock) {
            Object.assign(replica, { state: 'leading', ending: gate() }).numbers.push(lock.number);
            await replica.ending.opened;
            await lock.release();
          },
          onLost: () => replica.ending.open(),
          onStandBy: () => (replica.state = 'standing by'),
          onError: (error) => replica.errors.push(error.message),
          ...changes,
        },
      );
      function stop() {
        stopping.abort();
        replica.ending.open();
        return running;
      }
      replicas.push(replica);
      return replica;
    }

    it('is one of several, and is followed by another when it stops', async () => {
      const first = run();
      await until(() => first.state === 'leading');
      const second = run();
      await until(() => second.state === 'standing by');
      await first.stop();
      await until(() => second.state === 'leading');
      expect(second.numbers[0]).toBeGreaterThan(first.numbers[0]);
    });

    it('is told when it has lost the lock, stands by, and leads again', async () => {
      const [replica, store] = [run(), open()];
      await until(() => replica.state === 'leading');
      await store.set(key, { value: 'another' });
      await until(() => replica.state === 'standing by');
      await store.delete(key);
      await until(() => replica.numbers.length === 2);
    });

    it('that fails reports it, and leaves its lock to expire', async () => {
      const failing = run({ lead: () => Promise.reject(new Error('no luck')) });
      await until(() => failing.errors.includes('no luck'));
      await failing.stop();
      const next = run();
      await until(() => next.state === 'leading');
    });
  },
  ['memory'],
);
