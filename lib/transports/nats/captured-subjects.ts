import { sharedRuns } from '../../util/shared-runs.js';
import { Denied, NoJetStream } from './faults.js';
import { ADVISORY, type JetStream } from './jetstream.js';
import { GROUPS, Subject } from './names.js';

const TIME_TO_HANG_UP = 5_000;
const ASK_AGAIN_AFTER = 5_000;

/** This connection's knowledge of which broadcast subjects the groups' stream stores. */
export class CapturedSubjects {
  /** Counts the hints that the list has changed. */
  changes = 0;
  /** What `changes` was when the list was last read. */
  readAt = -1;
  readonly onRead = new Set<() => void>();
  private subjects: ReadonlySet<string> = new Set();
  private reading: Promise<unknown> | undefined;

  constructor(private readonly js: JetStream) {
    const changed = (): void => this.changed();
    js.watch(Subject.groupsChanged, changed);
    // Covers a client that died before it could announce its change, and an operator's edits.
    js.watch(`${ADVISORY}STREAM.*.${GROUPS}`, changed);
  }

  get isCurrent(): boolean {
    return this.readAt === this.changes;
  }

  has(subject: string): boolean {
    return this.subjects.has(subject);
  }

  /** Callers continue in the order of their calls, right after the list is replaced. */
  read(): Promise<unknown> {
    if (this.reading) return this.reading;
    const { changes } = this;
    const reading = (this.reading = this.fetch());
    reading.then(
      (subjects) => this.replace(subjects, changes),
      () => (this.reading = undefined),
    );
    return reading;
  }

  /** Resolves once the list is at least as new as this call. */
  async refresh(): Promise<void> {
    const wanted = ++this.changes;
    while (this.readAt < wanted) await this.read();
  }

  /**
   * Resolves if the stream was still running at the time of this call. While NATS 2.9 shuts down, it stops the
   * consumers first, and the stream then acknowledges messages that it drops for lack of interest.
   */
  readonly confirmRunning = sharedRuns(() => this.checkRunning());

  private async checkRunning(): Promise<void> {
    if ((await this.ask()).size > 0) return;
    await this.js.socket.pause(TIME_TO_HANG_UP);
    throw new Error(`The stream ${GROUPS} is gone, so the message may not be stored. Publish it again.`);
  }

  private changed(): void {
    // A list that cannot be read stays out of date, so the next publish tries again and reports the error.
    void Promise.allSettled([this.refresh()]);
  }

  private replace(subjects: ReadonlySet<string>, readAt: number): void {
    for (const subject of this.subjects) if (!subjects.has(subject)) this.js.requests.abandon(subject);
    this.subjects = subjects;
    this.readAt = readAt;
    this.reading = undefined;
    for (const listener of this.onRead) listener();
  }

  private async fetch(): Promise<ReadonlySet<string>> {
    const subjects = await this.ask();
    if (subjects.size > 0 || this.subjects.size === 0) return subjects;
    // The stream has vanished. A server that is shutting down says that too, and then hangs up.
    await this.js.socket.pause(TIME_TO_HANG_UP);
    return this.ask();
  }

  /** A server without JetStream and a leaf node that has never reached its hub are silent alike. */
  private assumeNone(): void {
    this.js.socket.warnOnce(
      'JetStream does not answer, so broadcasts are confirmed without being stored for any group. ' +
        'If this is a leaf node, set nats.domain or nats.replicas, and they will wait for the hub.',
    );
    // Marks the list as old, so that a later publish asks again.
    this.js.socket.pause(ASK_AGAIN_AFTER).then(
      () => this.changes++,
      () => undefined,
    );
  }

  private async ask(): Promise<ReadonlySet<string>> {
    try {
      return new Set((await this.js.streamInfo(GROUPS))?.config.subjects);
    } catch (error) {
      if (error instanceof NoJetStream && !error.isCertain) this.assumeNone();
      if (error instanceof NoJetStream || error instanceof Denied) return new Set();
      throw error;
    }
  }
}
