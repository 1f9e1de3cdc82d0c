import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import { OnMessage } from 'nestjs-protobunny';
import { killBusyWorker, rollingRestart, storeOutage } from '../faults.js';
import { now } from '../ledger.js';
import { Task } from '../queues.js';
import { sendDuring } from './numbers.js';

export const pause = {
  handlers({ record }) {
    async function work({ content }) {
      record({ content });
      await sleep(20);
    }
    return { work: [OnMessage(Task), work] };
  },

  async play(stage) {
    const queue = stage.bunny.getQueue(Task);
    let lag;
    async function pauseThroughFaults() {
      await stage.until(() => stage.entries.length > 100, 'work to begin');
      const askedAt = now();
      await queue.pause();
      await rollingRestart(stage);
      const { length } = stage.entries;
      lag = stage.entries.at(-1).at - askedAt;
      await killBusyWorker(stage);
      await storeOutage(stage);
      await rollingRestart(stage);
      assert.equal(stage.entries.length, length, 'A task started during the pause');
      await queue.resume();
    }
    const sent = await sendDuring(pauseThroughFaults(), (some) => stage.send(some), 200);
    await stage.until(() => new Set(stage.entries.map(({ content }) => content)).size === sent, 'every task');
    return `the last task started ${Math.max(Math.round(lag), 0)} ms after the call, ${sent} sent, 0 lost`;
  },
};
