import type { Queue } from '../transport/connection.js';
import type { OutboxStats } from '../transport/outbox.js';
import type { Binding, Handler } from './worker/binding.js';
import type { Step } from './worker/outcome.js';
import type { ProtobunnyQueueStats } from './queues/queue-stats.js';
import type { SendStep } from './publish/outgoing.js';

/** The steps by which telemetry, or the test harness, watches a bus. */
export interface Instrument {
  /** Sees every message, result and reply that is sent. */
  readonly sendStep?: SendStep;
  /** Sees each job from its arrival to its final outcome. */
  jobStep?(binding: Binding): Step;
  /** Sees each run of a handler, before a failure is turned into a retry. */
  runStep?(binding: Binding): Step;
  /** Surrounds each call of a handler, which for a batch stands for many runs. */
  aroundHandler?(handler: Handler): Handler;
  /** Called once, where a connection has an outbox. */
  watchOutbox?(connection: string, stats: () => OutboxStats | undefined): void;
  /** Called once. `statsOf` gives nothing while the broker is away. */
  watchQueues?(connection: string, statsOf: (queue: Queue) => Promise<ProtobunnyQueueStats> | undefined): void;
}
