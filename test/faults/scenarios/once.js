import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import { OnMessage } from 'nestjs-protobunny';
import { allFaults } from '../faults.js';
import { now } from '../ledger.js';
import { Broadcast, Task } from '../queues.js';
import { numbers } from './numbers.js';

const window = 600_000;
const FATAL = 'fatal';

/** A broadcast has every worker call `publishOnce` with its key. */
export const once = {
  optionsOf: ({ record }) => ({
    middleware: [
      {
        publish({ message }, next) {
          if (message.content !== FATAL) return next();
          record({ isDying: true });
          process.kill(process.pid, 'SIGKILL');
        },
      },
    ],
  }),

  handlers: ({ record, bunny, place }) => ({
    race: [
      OnMessage(Broadcast, { concurrency: 100 }),
      async ({ content: key }) => {
        if (key === FATAL && place > 0) return;
        const calls = numbers(33).map(() => bunny().publishOnce(new Task({ content: key }), { key, window }));
        await Promise.all(calls.map(async (call) => (await call) && record({ won: key })));
      },
    ],
  }),

  async play(stage) {
    const { bunny } = stage;
    const received = new Map();
    await bunny.subscribe(Task, ({ content }, { messageId }) => void received.set(messageId, content));
    const wins = [];
    async function race(key) {
      await bunny.publish(new Broadcast({ content: key }));
      await sleep(Math.random() * 5);
      if (await bunny.publishOnce(new Task({ content: key }), { key, window })) wins.push(key);
    }
    let [isOver, keys] = [false, 0];
    const faults = allFaults(stage).finally(() => (isOver = true));
    while (!isOver) await Promise.race([race(String(keys++)).then(() => sleep(200)), faults]);
    await stage.until(() => new Set(received.values()).size === keys, 'a message for every key');

    await stage.until(
      () =>
        bunny
          .publish(new Broadcast({ content: FATAL }))
          .then(() => sleep(500))
          .then(() => stage.entries.some(({ isDying }) => isDying)),
      'a death',
    );
    const diedAt = stage.entries.find(({ isDying }) => isDying).at;
    assert.ok(await bunny.publishOnce(new Task({ content: 'later' }), { key: FATAL, window }));
    const blocked = (now() - diedAt) / 1000;

    wins.push(...stage.entries.flatMap(({ won }) => won ?? []));
    const twice = [...received.values()].filter((key) => key !== 'later').length - keys;
    // A call that loses its process or its store between the publish and the note leaves the key free: one for each fault.
    assert.ok(twice <= 2, `${twice} keys were published twice`);
    assert.ok(
      wins.length - new Set(wins).size <= twice,
      'Two calls were told that they had published, and one had not',
    );
    return `${keys} races of 100 calls, ${twice} keys published twice, a killed call blocked its key for ${blocked.toFixed(1)} s`;
  },
};
