import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import { OnBatch } from 'nestjs-protobunny';
import { withContext } from '../../support/plain-nest.js';
import { allFaults } from '../faults.js';
import { Task } from '../queues.js';
import { numbers, sendDuring } from './numbers.js';

const isHopeless = (number) => number % 500 === 9;

export const batch = {
  handlers({ record }) {
    async function index(tasks, batch) {
      const all = tasks.map(({ content }) => Number(content));
      const isFirstOf = (every) => all.some((number, at) => number % every === 1 && batch.contexts[at].attempt === 1);
      await sleep(isFirstOf(2_000) ? 1_500 : 20);
      if (isFirstOf(1_000)) throw new Error('a planned failure of all');
      const fails = (number, at) => isHopeless(number) || (number % 10 === 7 && batch.contexts[at].attempt === 1);
      all.forEach((number, at) => fails(number, at) && batch.fail(at, new Error('a planned failure of one')));
      record({ done: all.filter((number, at) => !fails(number, at)) });
    }
    const options = { size: 50, wait: 200, timeout: 1_000, retry: { attempts: 6, delay: 100, factor: 1 } };
    return { index: [withContext(OnBatch(Task, options)), index] };
  },

  async play(stage) {
    const sent = numbers(await sendDuring(allFaults(stage), (some) => stage.send(some), 400));
    const [hopeless, queue] = [sent.filter(isHopeless), stage.bunny.getQueue(Task)];
    const runs = () => stage.entries.flatMap(({ done }) => done);
    const dead = async () => new Set((await queue.getDeadLetters()).map(({ message }) => Number(message.content)));
    await stage.until(() => new Set(runs()).size === sent.length - hopeless.length, 'every sound task');
    await stage.until(async () => (await dead()).size >= hopeless.length, 'the dead letters');

    assert.deepEqual(await dead(), new Set(hopeless));
    return `${sent.length} sent, 0 lost, ${hopeless.length} planned dead letters, ${runs().length - new Set(runs()).size} duplicates`;
  },
};
