import { REPLY_ROOT } from '../../transport/topic-pattern.js';
import { NAMESPACE } from './names.js';

/** What the names of one database's channels start with. Redis shares channels among all, so ours carry the number. */
export class Namespaces {
  readonly broadcasts: string;
  /** Channels that carry a copy of each submitted task. */
  readonly mirrors: string;

  /** Python's channels have no number, whichever database it uses. */
  constructor(db: number, isBesidePython: boolean) {
    const number = db === 0 ? '' : `-db${db}`;
    this.broadcasts = isBesidePython ? NAMESPACE : `protobunny${number}:`;
    this.mirrors = `protobunny-mirror${number}:`;
  }

  /** Whether other programs, such as Python's, may publish on the channels of our broadcasts. */
  get isShared(): boolean {
    return this.broadcasts === NAMESPACE;
  }

  /**
   * A reply has an address of its own, and a notice only makes a worker read its own database. So these need no number,
   * and reach an app whether or not it has `pythonPackage`.
   */
  of(topic: string): string {
    return topic.startsWith(REPLY_ROOT) ? NAMESPACE : this.broadcasts;
  }
}
