import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import { OnMessage } from 'nestjs-protobunny';
import { allFaults } from '../faults.js';
import { now } from '../ledger.js';
import { Task } from '../queues.js';
import { numbers, sendDuring } from './numbers.js';

const PER = 1_000;
const CALM = 8_000;

function fullestWindow(entries) {
  const times = entries.map(({ at }) => at).sort((a, b) => a - b);
  let first = 0;
  return times.reduce((most, at, index) => {
    while (at - times[first] >= PER) first++;
    return Math.max(most, index - first + 1);
  }, 0);
}

/** The share of the limit that was used during a time without faults. */
async function paceOf(startsOf, max) {
  const from = now();
  await sleep(CALM + 100);
  const { length } = startsOf().filter(({ at }) => at >= from && at < from + CALM);
  return `${((100 * length * PER) / (max * CALM)).toFixed(1)}% of the limit`;
}

export const rate = {
  handlers: ({ record }) => ({
    call: [OnMessage(Task, { rateLimit: { max: 100, per: PER } }), ({ content }) => record({ content })],
  }),

  async play(stage) {
    await stage.send(numbers(2_500));
    const pace = await paceOf(() => stage.entries, 100);
    const more = await sendDuring(allFaults(stage), (some) => stage.send(some.map((number) => `more ${number}`)), 10);
    await stage.until(() => new Set(stage.entries.map(({ content }) => content)).size === 2_500 + more, 'every task');

    const fullest = fullestWindow(stage.entries);
    assert.ok(fullest <= 101, `${fullest} starts within a second`);
    return `at most ${fullest} starts a second for 100, a backlog at ${pace}`;
  },
};

export const keys = {
  handlers({ record }) {
    // Each time that a worker takes a message from the broker, or starts one that waited in it.
    function key({ content }) {
      record({ isLook: true });
      return content;
    }
    return { call: [OnMessage(Task, { rateLimit: { max: 50, per: PER, key } }), ({ content }) => record({ content })] };
  },

  async play(stage) {
    const startsOf = (key) => stage.entries.filter(({ content }) => content === key);
    let others = 0;
    async function delayOfAnother() {
      const [key, sentAt] = [`other ${others++}`, now()];
      await stage.send([key]);
      return (await stage.until(() => startsOf(key)[0], key)).at - sentAt;
    }
    await stage.send(Array(10_000).fill('busy'));
    const behindBurst = await delayOfAnother();
    await sleep(1_000);
    const delays = [];
    const probing = (async () => {
      for (const end = now() + CALM; now() < end; await sleep(100)) delays.push(await delayOfAnother());
    })();
    const [pace] = await Promise.all([paceOf(() => startsOf('busy'), 50), probing]);
    await allFaults(stage);
    await delayOfAnother();
    await sleep(CALM);

    const fullest = fullestWindow(startsOf('busy'));
    const looks = stage.entries.filter(({ isLook }) => isLook).length;
    assert.ok(fullest <= 51, `${fullest} starts within a second`);
    assert.ok(looks < 2 * 10_000, `10,000 tasks were looked at ${looks} times`);
    return (
      `at most ${fullest} starts a second for 50, a backlog at ${pace}, ${looks} looks at 10,000 tasks, another key ` +
      `waits ${Math.round(Math.max(...delays))} ms at most, and ${Math.round(behindBurst)} ms right behind the burst`
    );
  },
};
