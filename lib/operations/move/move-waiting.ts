import { setTimeout as sleep } from 'node:timers/promises';
import { BrokerError } from '../../errors.js';
import type { AppBus } from '../../features/index.js';
import type { Connection, Delivery, Queue } from '../../transport/connection.js';
import { queueName } from '../../transport/queue-name.js';
import { errorText } from '../../util/error-text.js';
import type { Destination } from './destination.js';
import type { Tally } from './tally.js';

const PREFETCH = 32;
const POLL = 20;
/** If nothing arrives for this long, somebody else has taken the rest. */
const IDLE_TIMEOUT = 5_000;

/** Takes up to `limit` of a queue's waiting messages as a worker would, its suspects first. */
export function moveWaiting(
  { link }: AppBus,
  queue: Queue,
  limit: number,
  destination: Destination,
  tally: Tally,
): Promise<void> {
  const name = queueName(queue);
  return link.callUntimed(name, async (connection) => {
    let left = limit;
    try {
      for (const lane of [{ ...queue, lane: 'suspect' } as const, queue]) {
        const count = Math.min((await connection.inspection!.stats(lane)).waiting, left);
        if (count > 0 && !tally.isStopped) await drain(connection, lane, count, destination, tally);
        left -= count;
      }
    } catch (cause) {
      // Starting over on a new connection would take more than was counted.
      throw new BrokerError(`${name}: ${errorText(cause)}`, { cause });
    }
  });
}

async function drain(
  connection: Connection,
  lane: Queue,
  count: number,
  destination: Destination,
  tally: Tally,
): Promise<void> {
  const prefetch = Math.min(count, PREFETCH);
  /** These are acked only once the consumer has stopped, so that the broker hands out no more than was counted. */
  const last: Delivery[] = [];
  let [acked, underway] = [0, 0];
  let heardAt = performance.now();
  let failure: Error | undefined;

  async function take(delivery: Delivery): Promise<void> {
    const { packet } = delivery;
    underway++;
    try {
      // A message that cannot move goes to the end of its queue. If it were released, it would come again at once.
      const isAccepted = destination.accepts(packet);
      await (isAccepted ? destination.put(packet) : connection.enqueue(lane, packet));
      if (isAccepted) tally.count('waiting');
      if (acked++ + prefetch < count) delivery.ack();
      else last.push(delivery);
    } catch (error) {
      failure ??= error as Error;
    } finally {
      underway--;
      heardAt = performance.now();
    }
  }

  const intake = await connection.consume(lane, prefetch, {
    slots: prefetch,
    deliver: (delivery) => void take(delivery),
    lost: (cause) => (failure ??= cause),
  });
  heardAt = performance.now();
  const isIdle = (): boolean => underway === 0 && performance.now() - heardAt > IDLE_TIMEOUT;
  while (acked < count && !tally.isStopped && !failure && !isIdle()) await sleep(POLL);
  await intake.stop();
  while (underway > 0) await sleep(POLL);
  for (const delivery of last) delivery.ack();
  // What could not be stored goes back when the connection closes.
  if (failure) throw failure;
  // A consumer is not told of a lost connection, so only a ping shows that the last acks have arrived.
  await connection.ping();
}
