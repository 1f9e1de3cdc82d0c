import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import { Scheduled } from 'nestjs-protobunny';
import { allFaults, rollingRestart } from '../faults.js';
import { Task } from '../queues.js';

const CLOCK_ERRORS = [-90_400, 0, 3_600_700];
const DOWNTIME = 4_000;

function setClockWrong(error) {
  const RightDate = Date;
  globalThis.Date = class extends RightDate {
    constructor(...given) {
      super(...(given.length > 0 ? given : [RightDate.now() + error]));
    }
    static now = () => RightDate.now() + error;
  };
}

export const schedule = {
  handlers({ record, place }) {
    setClockWrong(CLOCK_ERRORS[place]);
    function make(tick) {
      record({});
      return new Task({ content: String(tick.getTime()) });
    }
    return { everySecond: [Scheduled('* * * * * *'), make] };
  },

  async play(stage) {
    const received = [];
    const note = ({ content }, { messageId }) =>
      void received.push({ tick: Number(content), messageId, at: Date.now() });
    await stage.bunny.subscribe(Task, note);
    const ticks = () => [...new Set(received.map(({ tick }) => tick))].sort();
    const caughtUp = (time = Date.now()) => stage.until(() => ticks().at(-1) > time, 'the next tick');
    await caughtUp();
    await rollingRestart(stage);
    await caughtUp();
    assert.equal(received.length, ticks().length, 'A tick was published twice without a crash');
    await allFaults(stage);
    await caughtUp();
    assert.deepEqual(
      ticks(),
      ticks().map((_, index) => ticks()[0] + index * 1_000),
    );

    await stage.fleet.stop('SIGTERM');
    const downAt = Date.now();
    await sleep(DOWNTIME);
    await stage.fleet.start();
    await caughtUp();
    assert.deepEqual(
      ticks().filter((tick) => tick > downAt && tick < downAt + DOWNTIME - 1_000),
      [],
    );
    assert.deepEqual(
      received.filter(({ tick, at }) => at < tick - 100),
      [],
      'A tick came early',
    );
    assert.equal(new Set(received.map(({ messageId }) => messageId)).size, ticks().length);
    return `${ticks().length} ticks, 0 missing, ${received.length - ticks().length} repeated with the same id`;
  },
};
