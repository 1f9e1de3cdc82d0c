import type { Queue } from '../../transport/connection.js';
import { isTaskResult } from '../../transport/topic-pattern.js';
import type { CapturedSubjects } from './captured-subjects.js';
import { declareDurable, type Durable } from './durables.js';
import type { JetStream } from './jetstream.js';
import { captureOf, GROUPS, pythonResultsOf, Subject } from './names.js';

/** Few enough to be created well within the life of one lock. */
const GROUPS_PER_LOCK = 50;

interface Batch {
  readonly groups: Queue[];
  readonly created: Promise<void>;
}

/** Creates and deletes groups. A group is a consumer on the groups' stream, which lists its topic's subject. */
export class Groups {
  private batch: Batch | undefined;

  constructor(
    private readonly js: JetStream,
    private readonly captured: CapturedSubjects,
  ) {}

  async declare(group: Queue): Promise<Durable> {
    const place = captureOf(group);
    await this.js.replicas.ensure(await this.js.declare(GROUPS));
    await this.captured.refresh();
    if (!this.captured.has(place.subject) || !(await this.js.consumerInfo(place))) await this.create(group);
    return declareDurable(this.js, place);
  }

  /** Lists the subject again, unless the group itself was deleted. */
  async repair(group: Queue): Promise<void> {
    if (await this.js.consumerInfo(captureOf(group))) await this.declare(group);
  }

  async delete(group: Queue): Promise<void> {
    const place = captureOf(group);
    await this.captured.refresh();
    if (!this.captured.has(place.subject)) return this.js.deleteConsumer(place);
    await this.js.lock.run(async () => {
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

  names(): Promise<string[]> {
    return this.js.listConsumers(`CONSUMER.NAMES.${GROUPS}`);
  }

  /** Groups that are declared while the lock is awaited share one turn of it. */
  private create(group: Queue): Promise<void> {
    if (!this.batch || this.batch.groups.length >= GROUPS_PER_LOCK) {
      const groups: Queue[] = [];
      const closeBatch = (): void => {
        if (this.batch?.groups === groups) this.batch = undefined;
      };
      const created = this.js.lock
        .run(async () => {
          closeBatch();
          const places = groups.map(captureOf);
          await this.editSubjects((subjects) => [...new Set([...subjects, ...places.map(({ subject }) => subject)])]);
          await Promise.all(places.map((place) => declareDurable(this.js, place)));
        })
        .finally(closeBatch);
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
}
