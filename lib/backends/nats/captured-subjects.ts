import { sharedRuns } from '../../util/shared-runs.js';
import { Denied, NoJetStream } from './faults.js';
import { ADVISORY } from './jetstream-api.js';
import type { JetStream } from './jetstream.js';
import { GROUPS, Subject } from './names.js';
import { UnlistedGroups, type Unlisted } from './unlisted-groups.js';

/** A server that is shutting down closes the connection within this time. */
const TIME_TO_HANG_UP = 5_000;
const ASK_AGAIN_AFTER = 5_000;
/** Longer than an election. A stream that stays silent this long, with no link down, does not exist. */
const LONGEST_SILENCE = 60_000;

type List = ReadonlySet<string> | Unlisted;

/** A cached list of the broadcast subjects that the groups' stream stores. A publish on one waits for the stream. */
export class CapturedSubjects {
  /** Counts the notices that the list has changed. */
  changes = 0;
  /** What `changes` was when the list was last read. */
  readAt = -1;
  /** Set while the list cannot be read. */
  unlisted: Unlisted | undefined;
  readonly onRead = new Set<() => void>();
  private subjects: ReadonlySet<string> = new Set();
  private reading: Promise<unknown> | undefined;
  private readonly finder: UnlistedGroups;
  private ticks = 0;
  private isLooking = false;

  constructor(private readonly js: JetStream) {
    this.finder = new UnlistedGroups(js);
    // A list that cannot be read stays out of date, so the next publish tries again and reports the error.
    const changed = (): void => void Promise.allSettled([this.refresh()]);
    js.watch(Subject.groupsChanged, changed);
    // Covers a client that died before it could announce its change, and an operator's edits.
    js.watch(`${ADVISORY}STREAM.*.${GROUPS}`, changed);
    js.socket.onTick.add(() => this.tick());
  }

  get isCurrent(): boolean {
    return this.readAt === this.changes;
  }

  /** Whether the stream stores this subject, or might, since its list cannot be read. */
  has(subject: string): boolean {
    return this.unlisted === 'answers' || this.subjects.has(subject);
  }

  /** Callers continue in the order of their calls, right after the list is replaced. */
  read(): Promise<unknown> {
    if (this.reading) return this.reading;
    const { changes } = this;
    const reading = (this.reading = this.fetch());
    reading.then(
      (list) => this.replace(list, changes),
      () => (this.reading = undefined),
    );
    return reading;
  }

  /** Resolves once the list is at least as new as this call. */
  async refresh(): Promise<void> {
    const wanted = ++this.changes;
    while (this.readAt < wanted) await this.read();
  }

  /** Reads the list again if a silent stream answers by now. Publishes go on meanwhile. */
  async lookAgain(): Promise<void> {
    if ((await this.finder.probe()) !== 'silent') await this.refresh();
  }

  /**
   * Resolves if the stream was still running at the time of this call. While NATS 2.9 shuts down, it stops the
   * consumers first, and the stream then acknowledges messages that it drops, as it sees no consumer for them.
   */
  readonly confirmRunning = sharedRuns(() => this.checkRunning());

  private async checkRunning(): Promise<void> {
    // With no API to ask, a probe has to do. It misses a stream that is slow to stop its consumers.
    if (this.unlisted ? (await this.finder.probe()) === 'answers' : !isEmpty(await this.ask())) return;
    await this.js.socket.sleep(TIME_TO_HANG_UP);
    throw new Error(`The stream ${GROUPS} is gone, so the message may not be stored. Publish it again.`);
  }

  private tick(): void {
    const { socket } = this.js;
    if (!this.isCurrent || this.isLooking || ++this.ticks < socket.ticksIn(ASK_AGAIN_AFTER)) return;
    this.ticks = 0;
    if (this.unlisted === 'silent') {
      this.isLooking = true;
      void Promise.allSettled([this.watchSilence()]).then(() => (this.isLooking = false));
    } else if (!this.unlisted && !socket.runsJetStream) {
      // Notices are lost while the link to a hub is down, so a later publish asks again.
      this.changes++;
    }
  }

  private async watchSilence(): Promise<void> {
    const { socket } = this.js;
    await this.lookAgain();
    if (this.unlisted !== 'silent') return;
    if (await this.finder.isCutOff()) return this.refresh();
    const { kept } = socket.memory;
    if (kept.size === 0 || !(socket.runsJetStream || (await this.finder.isLinked()))) return;
    // The stream does not exist. If these were kept, the first group ever declared would get old broadcasts.
    kept.deleteOlderThan(LONGEST_SILENCE);
  }

  private replace(list: List, readAt: number): void {
    const subjects = typeof list === 'string' ? new Set<string>() : list;
    for (const subject of this.subjects) if (!subjects.has(subject)) this.js.requests.abandon(subject);
    this.subjects = subjects;
    this.unlisted = typeof list === 'string' ? list : undefined;
    this.readAt = readAt;
    this.reading = undefined;
    for (const listener of this.onRead) listener();
  }

  private async fetch(): Promise<List> {
    const list = await this.ask();
    if (!isEmpty(list) || this.subjects.size === 0) return list;
    // The stream has vanished. A server that is shutting down says that too, and then hangs up.
    await this.js.socket.sleep(TIME_TO_HANG_UP);
    return this.ask();
  }

  private async ask(): Promise<List> {
    try {
      return new Set((await this.js.streamInfo(GROUPS))?.config.subjects);
    } catch (error) {
      if (error instanceof NoJetStream || error instanceof Denied) return this.finder.find(error);
      throw error;
    }
  }
}

function isEmpty(list: List): boolean {
  return typeof list === 'string' ? list !== 'answers' : list.size === 0;
}
