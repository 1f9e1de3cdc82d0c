import type { ConsumerInfo } from '@nats-io/jetstream';
import { isResultTopic } from '../../../transport/topic-pattern.js';
import type { CapturedSubjects } from '../captured-subjects.js';
import { NoJetStream } from '../faults.js';
import { unfinishedOf } from '../jetstream-api.js';
import type { JetStream } from '../jetstream.js';
import { BROADCAST_ROOT, placeOf, TASK_ROOT, TASKS, tasksUnder } from '../names.js';
import { removeRange } from '../stored-messages.js';

const MIN_INTERVAL = 1_000;

/**
 * Once a lease, removes what Python leaves behind under this prefix: its results, and the tasks that it finished.
 * What any consumer has yet to read stays.
 */
export class PythonMaintenance {
  private started = false;
  private sweeping = false;
  private reported: string | undefined;

  constructor(
    private readonly js: JetStream,
    private readonly captured: CapturedSubjects,
  ) {}

  start(): void {
    if (this.started) return;
    this.started = true;
    const { socket } = this.js;
    const interval = socket.ticksIn(Math.max(socket.settings.lease, MIN_INTERVAL));
    // Replicas that started together should not all do the same work at once.
    let ticks = Math.floor(Math.random() * interval);
    socket.onTick.add(() => {
      if (this.sweeping || ++ticks < interval) return;
      ticks = 0;
      this.sweeping = true;
      void this.sweep()
        .catch((error: Error) => this.report(error))
        .finally(() => (this.sweeping = false));
    });
  }

  private async sweep(): Promise<void> {
    const info = await this.js.streamInfo(TASKS, tasksUnder(this.js.socket.settings.prefix));
    if (!info) return;
    const topics = Object.keys(info.state.subjects ?? {}).map((subject) => subject.slice(TASK_ROOT.length));
    // After the stream's state was read, so that a group created since cannot need these results.
    if (topics.some(isResultTopic)) await this.captured.refresh();
    const removable = topics.filter((topic) =>
      isResultTopic(topic) ? !this.captured.has(BROADCAST_ROOT + topic) : info.config.retention === 'limits',
    );
    if (removable.length > 0 || info.config.retention === 'limits') await this.js.taskConsumers.refresh();
    for (const topic of removable) {
      const place = placeOf({ topic });
      const consumers = this.js.taskConsumers.on(place.subject);
      const own = consumers.find(({ name, config }) => name === place.name && config.filter_subject === place.subject);
      if (!isResultTopic(topic) && !(own && hasExactFloor(own))) continue;
      // One that has nothing left to read holds nothing back, though its floor may be low.
      const behind = consumers.filter((consumer) => unfinishedOf(consumer) > 0);
      const floors = (own ? [own, ...behind] : behind).map(({ ack_floor }) => ack_floor.stream_seq);
      await removeRange(this.js, place, 1, Math.min(info.state.last_seq, ...floors));
    }
  }

  private report(error: Error): void {
    const { socket } = this.js;
    if (socket.failure || error instanceof NoJetStream || error.message === this.reported) return;
    this.reported = error.message;
    socket.settings.log.warn(`Cannot remove finished tasks from ${TASKS}: ${error.message}`);
  }
}

/** Under any other settings, the floor also passes tasks that nobody finished. */
function hasExactFloor({ config: { deliver_policy, ack_policy, max_deliver = -1 } }: ConsumerInfo): boolean {
  return deliver_policy === 'all' && ack_policy === 'explicit' && max_deliver <= 0;
}
