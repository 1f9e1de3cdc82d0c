// Random histories on the memory transport. Whatever happens, each confirmed message must end for a true reason.
import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import fc from 'fast-check';
import { MemoryBroker, RequeueMessage, UnrecoverableError } from 'nestjs-protobunny';
import { Order } from '../fixtures/generated/shop/index.js';
import * as tasks from '../fixtures/generated/shop/tasks/index.js';
import { useApps } from '../support/app.js';
import { crash, cut } from '../support/faults.js';
import { until } from '../support/until.js';

const SEED = Number(process.env.MODEL_SEED ?? 1);
const RUNS = Number(process.env.MODEL_RUNS ?? 12);
const [ATTEMPTS, MAX_REDELIVERIES, PLACES] = [3, 2, 2];
const TYPES = [tasks.Pack, tasks.Ship, Order];

const place = fc.nat(PLACES - 1);
const publish = fc.record({
  is: fc.constant('publish'),
  type: fc.nat(TYPES.length - 1),
  delay: fc.constantFrom(0, 0, 5),
  takes: fc.constantFrom(0, 1, 15),
  fate: fc.constantFrom(
    'succeeds',
    'succeeds',
    'fails once',
    'requeues once',
    'hangs once',
    'fails',
    'is unrecoverable',
  ),
});
const histories = (faults) =>
  fc.array(
    fc.oneof(
      { weight: 8, arbitrary: publish },
      { weight: 3, arbitrary: fc.record({ is: fc.constant('wait'), span: fc.nat(6) }) },
      { weight: 3, arbitrary: fc.record({ is: fc.constantFrom(...faults), place }) },
    ),
    { minLength: 30, maxLength: 60 },
  );

const apps = useApps();

class World {
  messages = new Map();
  workers = [];
  memory = { broker: new MemoryBroker() };

  async begin() {
    this.producer = (await apps.start({ memory: this.memory })).bunny;
    for (let at = 0; at < PLACES; at++) await this.startWorker(at);
  }

  async startWorker(at) {
    const retry = { attempts: ATTEMPTS, delay: 2 };
    const options = { memory: this.memory, maxRedeliveries: MAX_REDELIVERIES, shutdownTimeout: 0, retry };
    const worker = (this.workers[at] = await apps.start({ ...options, handlerTimeout: 200 }));
    const work = (message, context) => this.work(message, context);
    await worker.bunny.subscribe(tasks, work, { concurrency: 2 });
    await worker.bunny.subscribe(Order, work, { concurrency: 2, group: 'g' });
  }

  async work({ id }, context) {
    const message = this.messages.get(id);
    const isFirst = message.runs++ === 0;
    message.ids.add(context.messageId);
    await (message.takes ? sleep(message.takes) : undefined);
    if (message.fate === 'hangs once' && isFirst) await new Promise(() => undefined);
    if (message.fate === 'requeues once' && isFirst) throw new RequeueMessage('later', { delay: 1 });
    if (message.fate === 'is unrecoverable') throw new UnrecoverableError(message.fate);
    if (message.fate === 'fails' || (message.fate === 'fails once' && context.attempt === 1))
      throw new Error(message.fate);
    if (!context.signal.aborted) message.successes++;
  }

  async apply(event) {
    const worker = this.workers[event.place];
    if (event.is === 'publish') return this.publish(event);
    if (event.is === 'wait') return event.span ? sleep(event.span) : nextTurn();
    if (event.is === 'reconnect') return worker.bunny.disconnect().then(() => worker.bunny.connect());
    if (event.is !== 'restart') for (const message of this.messages.values()) message.faults++;
    if (event.is === 'cut') return cut(worker.app);
    await (event.is === 'crash' ? crash(worker.app) : worker.app.close());
    await this.startWorker(event.place);
  }

  async publish({ type, delay, takes, fate }) {
    const id = String(this.messages.size);
    this.messages.set(id, { id, takes, fate, runs: 0, successes: 0, faults: 0, ids: new Set() });
    await this.producer.publish(new TYPES[type]({ id }), TYPES[type] === Order ? {} : { delay });
  }

  /** Resolves to the dead letters, once every message has succeeded or is among them. */
  async end() {
    const queues = TYPES.map((Type) => this.producer.getQueue(Type, Type === Order ? 'g' : undefined));
    const letters = await until(async () => {
      const found = (await Promise.all(queues.map((queue) => queue.getDeadLetters({ limit: 1000 })))).flat();
      const dead = new Set(found.map(({ message }) => message.id));
      return [...this.messages.values()].every(({ id, successes }) => successes > 0 || dead.has(id)) && found;
    }, 'every message to end');
    await apps.closeAll();
    return letters;
  }
}

function isTrue({ reason, attempts }, { fate, faults }) {
  if (reason.startsWith('Its worker was lost')) return faults > MAX_REDELIVERIES;
  if (reason === 'is unrecoverable') return fate === reason;
  return attempts === ATTEMPTS && fate === 'fails';
}

it.each([
  ['clean stops', ['restart', 'reconnect']],
  ['cuts and crashes too', ['restart', 'reconnect', 'cut', 'crash']],
])(
  'ends every message for a true reason, through %s',
  async (_, faults) => {
    const holds = async (history) => {
      const world = new World();
      await world.begin();
      for (const event of history) await world.apply(event);
      const letters = await world.end();

      expect(letters.filter((letter) => !isTrue(letter, world.messages.get(letter.message.id)))).toEqual([]);
      const all = [...world.messages.values()];
      expect(all.filter(({ ids }) => ids.size > 1)).toEqual([]);
      expect(all.filter(({ successes, faults }) => successes > 1 + faults)).toEqual([]);
    };
    await fc.assert(fc.asyncProperty(histories(faults), holds), { seed: SEED, numRuns: RUNS, endOnFailure: true });
  },
  RUNS * 5_000,
);
