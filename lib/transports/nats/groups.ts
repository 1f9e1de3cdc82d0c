import type { Queue } from '../connection.js';
import { isTaskResult } from '../topic-pattern.js';
import type { CapturedSubjects } from './captured-subjects.js';
import { declareDurable, type Durable } from './durables.js';
import { Code, refusedWith } from './faults.js';
import type { JetStream } from './jetstream.js';
import { captureOf, GROUPS, LOCK_LIFETIME, pythonResultsOf, STATE, Subject } from './names.js';
import { Mark, pack } from './packets.js';
import { remove } from './stored-messages.js';

const LOCK_HEADERS = pack({ body: new Uint8Array() }, { [Mark.lastSequence]: '0' });
const LOCK_POLL = 25;
/** Few enough to be created well within the life of one lock. */
const GROUPS_PER_LOCK = 50;

interface Batch {
  readonly groups: Queue[];
  readonly created: Promise<void>;
}

/** Creates and deletes groups. A group is a consumer on the groups' stream, which lists its topic's subject. */
export class Groups {
  private batch: Batch | undefined;
  private lastChange: Promise<unknown> = Promise.resolve();

  constructor(
    private readonly js: JetStream,
    private readonly captured: CapturedSubjects,
  ) {}

  async declare(group: Queue): Promise<Durable> {
    const place = captureOf(group);
    await this.captured.refresh();
    if (!this.captured.has(place.subject) || !(await this.js.consumerInfo(place))) await this.create(group);
    return declareDurable(this.js, place);
  }

  /** Lists the subject again, unless the group itself was deleted. */
  async mend(group: Queue): Promise<void> {
    if (await this.js.consumerInfo(captureOf(group))) await this.declare(group);
  }

  async delete(group: Queue): Promise<void> {
    const place = captureOf(group);
    await this.captured.refresh();
    if (!this.captured.has(place.subject)) return this.js.deleteConsumer(place);
    await this.change(async () => {
      await this.js.deleteConsumer(place);
      if ((await this.namesOn(group.topic)).length > 0) return;
      if (isTaskResult(group.topic)) await this.js.deleteConsumer(pythonResultsOf(group.topic));
      await this.editSubjects((subjects) => subjects.filter((subject) => subject !== place.subject));
    });
  }

  /** The consumers of the groups that a topic feeds. */
  async namesOn(topic: string): Promise<string[]> {
    const stem = captureOf({ topic, group: '' }).name;
    return (await this.names()).filter((name) => name.startsWith(stem));
  }

  async names(): Promise<string[]> {
    const names: string[] = [];
    for (;;) {
      const request = { offset: names.length };
      const page = await this.js.find<{ total: number; consumers: string[] | null }>(
        `CONSUMER.NAMES.${GROUPS}`,
        request,
      );
      names.push(...(page?.consumers ?? []));
      if (!page?.consumers?.length || names.length >= page.total) return names;
    }
  }

  private create(group: Queue): Promise<void> {
    if (!this.batch || this.batch.groups.length >= GROUPS_PER_LOCK) {
      const groups: Queue[] = [];
      const created = this.change(async () => {
        if (this.batch?.groups === groups) this.batch = undefined;
        const places = groups.map(captureOf);
        await this.editSubjects((subjects) => [...new Set([...subjects, ...places.map(({ subject }) => subject)])]);
        await Promise.all(places.map((place) => declareDurable(this.js, place)));
      }).finally(() => this.batch?.groups === groups && (this.batch = undefined));
      this.batch = { groups, created };
    }
    this.batch.groups.push(group);
    return this.batch.created;
  }

  private async editSubjects(edit: (subjects: string[]) => string[]): Promise<void> {
    this.js.forget(GROUPS);
    const { config } = await this.js.declare(GROUPS);
    const subjects = edit(config.subjects);
    if (subjects.length === config.subjects.length) return;
    await this.js.call(`STREAM.UPDATE.${GROUPS}`, { ...config, subjects });
    this.js.socket.send(Subject.groupsChanged);
    await this.captured.refresh();
  }

  /** An update replaces a stream's whole list of subjects, so all processes take turns. */
  private change(work: () => Promise<void>): Promise<void> {
    const done = this.lastChange.then(async () => {
      const lock = await this.lock();
      try {
        await work();
      } finally {
        await remove(this.js, STATE, lock);
      }
    });
    this.lastChange = Promise.allSettled([done]);
    return done;
  }

  /** The lock is the only message on its subject. That of a dead process expires. */
  private async lock(): Promise<number> {
    for (const deadline = performance.now() + 3 * LOCK_LIFETIME; performance.now() < deadline;) {
      try {
        return (await this.js.store(STATE, Subject.groupsLock, undefined, LOCK_HEADERS)).seq;
      } catch (error) {
        if (!refusedWith(error, Code.wrongLastSequence, Code.sequenceInFlight)) throw error;
      }
      await this.js.socket.pause(LOCK_POLL * (1 + Math.random()));
    }
    throw new Error(`Another client keeps the lock on ${Subject.groupsLock}. Check that ${STATE} has its max_age.`);
  }
}
