import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import { OnMessage } from 'nestjs-protobunny';
import { Task } from '../../faults/queues.js';
import { now, sendDuring } from '../stage.js';

export const pause = {
  handlers: ({ record }) => ({ work: [OnMessage(Task), ({ content }) => (record({ content }), sleep(20))] }),

  async play(stage) {
    const queue = stage.bunny.getQueue(Task);
    let lag;
    async function pauseThroughFaults() {
      await stage.until(() => stage.entries.length > 100, 'work to begin');
      const askedAt = now();
      await queue.pause();
      await stage.rollingRestart();
      const { length } = stage.entries;
      lag = stage.entries.at(-1).at - askedAt;
      await stage.kill();
      await stage.storeOutage();
      await stage.rollingRestart();
      assert.equal(stage.entries.length, length, 'A task started during the pause');
      await queue.resume();
    }
    const sent = await sendDuring(pauseThroughFaults(), (some) => stage.send(some), 200);
    await stage.until(() => new Set(stage.entries.map(({ content }) => content)).size === sent, 'every task');
    return `the last task started ${Math.max(Math.round(lag), 0)} ms after the call, ${sent} sent, 0 lost`;
  },
};
