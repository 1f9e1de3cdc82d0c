import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import { OnMessage } from 'nestjs-protobunny';
import { withContext } from '../../support/plain-nest.js';
import { allFaults, rollingRestart } from '../faults.js';
import { now } from '../ledger.js';
import { Broadcast, Task } from '../queues.js';
import { numbers, sendDuring } from './numbers.js';

const [MESSAGES, KEYS] = [10_000, 100];
const keyOf = (number) => Math.abs(Number(number)) % KEYS;
const POISON = -7;

const handlersOf =
  (type, group) =>
  ({ record }) => {
    async function post({ content }, { attempt }) {
      const number = Number(content);
      record({ number, event: 'start' });
      if (number === POISON) process.kill(process.pid, 'SIGKILL');
      await sleep(5 + Math.random() * 20);
      // A tenth, spread over all keys.
      const fails = attempt === 1 && (Math.floor(number / KEYS) + number) % 10 === 3;
      record({ number, event: fails ? 'failed' : 'done' });
      if (fails) throw new Error('a planned failure');
    }
    const options = { group, orderBy: ({ content }) => keyOf(content), retry: { attempts: 2, delay: 300 } };
    return { post: [withContext(OnMessage(type, options)), post] };
  };

const doneOf = ({ entries }) => new Set(entries.filter(({ event }) => event === 'done').map(({ number }) => number));

/** An inversion is a start before an earlier message of the key is done. A repeat starts one that is done. */
function examine(entries, sent) {
  const waiting = numbers(KEYS).map((key) => sent.filter((number) => keyOf(number) === key));
  const latestStart = new Map();
  const found = { inversions: [], overlaps: [], repeats: 0 };
  for (const { number, event, pid } of entries) {
    const line = waiting[keyOf(number)];
    if (event === 'start') {
      latestStart.set(keyOf(number), `${number} ${pid}`);
      if (line.indexOf(number) > 0) found.inversions.push(number);
      if (!line.includes(number)) found.repeats++;
    } else if (latestStart.get(keyOf(number)) !== `${number} ${pid}`) found.overlaps.push(number);
    if (event === 'done' && line.includes(number)) line.splice(line.indexOf(number), 1);
  }
  assert.ok(
    found.inversions.length + found.overlaps.length === 0,
    `Inversions and overlaps: ${JSON.stringify(found).slice(0, 500)}`,
  );
  return found;
}

export const order = {
  handlers: handlersOf(Task),

  async play(stage) {
    async function faults() {
      await rollingRestart(stage);
      assert.equal(examine(stage.entries, numbers(2 * MESSAGES)).repeats, 0, 'Repeats after a rolling restart');
      await allFaults(stage);
    }
    await stage.send(numbers(MESSAGES));
    // A few more, so that there is work for the last fault however slow the machine is.
    const sent = MESSAGES + (await sendDuring(faults(), (some) => stage.send(some.map((n) => MESSAGES + n)), 10));
    await stage.until(() => doneOf(stage).size === sent, 'every message');

    const { repeats } = examine(stage.entries, numbers(sent));
    assert.equal(await stage.bunny.getQueue(Task).getDeadLetterCount(), 0);
    return `${sent} messages, 0 inversions, 0 overlaps, ${repeats} repeats`;
  },
};

/** A handover that meets messages on their way is rare, so this makes many. */
export const handover = {
  handlers: handlersOf(Task),

  async play(stage) {
    const queue = stage.bunny.getQueue(Task);
    await stage.send(numbers(MESSAGES / 4));
    let pauses = 0;
    for (; doneOf(stage).size < MESSAGES / 4; pauses++) {
      const { size } = doneOf(stage);
      await stage.until(() => doneOf(stage).size > size, 'work to go on');
      await queue.pause();
      await queue.resume();
    }
    assert.equal(examine(stage.entries, numbers(MESSAGES / 4)).repeats, 0);
    return `${pauses} pauses, 0 inversions, 0 overlaps, 0 repeats`;
  },
};

export const group = {
  handlers: handlersOf(Broadcast, 'ledger'),

  async play(stage) {
    const send = (some) => stage.bunny.publishMany(some.map((number) => new Broadcast({ content: String(number) })));
    const sent = await sendDuring(allFaults(stage), send, 200);
    await stage.until(() => doneOf(stage).size === sent, 'every message');
    return `${sent} messages, 0 inversions, 0 overlaps, ${examine(stage.entries, numbers(sent)).repeats} repeats`;
  },
};

export const poison = {
  handlers: handlersOf(Task),

  async play(stage) {
    const sentAt = now();
    await stage.send([...numbers(200), POISON, ...numbers(200, 200)]);
    await stage.until(() => stage.fleet.revive().then(() => doneOf(stage).size === 400), 'all other messages');

    const sound = stage.entries.filter(({ number }) => number !== POISON);
    examine(sound, numbers(400));
    const letters = await stage.bunny.getQueue(Task).getDeadLetters();
    assert.deepEqual(
      letters.map(({ message }) => message.content),
      [String(POISON)],
    );
    return `a dead letter after ${stage.entries.length - sound.length} deaths and ${Math.round((now() - sentAt) / 1000)} s, 0 inversions`;
  },
};
