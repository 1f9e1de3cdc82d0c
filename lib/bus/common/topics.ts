import {
  hasOwnTopic,
  isTasksPackage,
  topicNameOf,
  typesIn,
  type MessagePackage,
  type MessageType,
} from '../../message/index.js';
import { REPLY_ROOT, RESULT_SUFFIX } from '../../transport/topic-pattern.js';
import { ConfigurationError } from '../../errors.js';
import type { Settings } from '../../config/resolve-settings.js';
import { show } from '../../util/text.js';

export interface TopicInfo {
  readonly type: MessageType;
  readonly topic: string;
  readonly resultTopic: string;
  /** One worker gets it. That holds for a job too. */
  readonly isTask: boolean;
  readonly isJob: boolean;
}

/** The topics of one app's types, under its prefix. */
export class Topics {
  private readonly infos = new Map<MessageType, TopicInfo>();
  private readonly typesByTopic = new Map<string, MessageType>();
  private atHand: readonly MessageType[] | undefined;

  constructor(private readonly settings: Pick<Settings, 'prefix' | 'isPrefixSet' | 'pythonPackage' | 'messages'>) {}

  of(type: MessageType): TopicInfo {
    let info = this.infos.get(type);
    if (!info) {
      this.checkPrefix(type);
      const topic = this.under(topicNameOf(type));
      const isJob = type.$schema.kind === 'job';
      info = { type, topic, resultTopic: topic + RESULT_SUFFIX, isTask: isJob || this.isTask(type), isJob };
      this.infos.set(type, info);
      this.typesByTopic.set(topic, type);
      this.atHand = undefined;
    }
    return info;
  }

  /** The app's `messages`, and every type that it has used so far. */
  get known(): TopicInfo[] {
    if (this.settings.messages) this.inPackage(this.settings.messages);
    return [...new Map([...this.infos.values()].map((info) => [info.topic, info])).values()];
  }

  /** The types of `known`, and those that have no topic of their own: all that an `Any` can be opened with. */
  get types(): readonly MessageType[] {
    const { messages } = this.settings;
    return (this.atHand ??= [...new Set([...(messages ? typesIn(messages) : []), ...this.infos.keys()])]);
  }

  /** Leaves out a type that lost its topic to another: nothing can publish it. */
  inPackage(messages: MessagePackage): TopicInfo[] {
    return typesIn(messages)
      .filter(hasOwnTopic)
      .map((type) => this.of(type));
  }

  /** Among the app's `messages`, and the types that it has used so far. */
  typeOf(topic: string): MessageType | undefined {
    if (!this.typesByTopic.has(topic) && this.settings.messages) this.inPackage(this.settings.messages);
    return this.typesByTopic.get(topic);
  }

  under(...names: string[]): string {
    return [this.settings.prefix, ...names].filter(Boolean).join('.');
  }

  /** An app that is deployed without its package.json would fall to the default, where nobody hears it. */
  private checkPrefix({ typeName, $schema: { projectPrefix } }: MessageType): void {
    if (projectPrefix === undefined || this.settings.isPrefixSet) return;
    throw new ConfigurationError(
      `${typeName} was generated in a project whose prefix is ${show(projectPrefix)}, but this app finds no prefix. ` +
        'Deploy its package.json with it. Or set the prefix option or PROTOBUNNY_MESSAGES_PREFIX, and name the backend too.',
    );
  }

  private isTask({ typeName, $schema: { kind, package: packageName } }: MessageType): boolean {
    const byPackage = isTasksPackage(packageName);
    if (kind === undefined || (kind === 'task') === byPackage) return byPackage;
    if (this.settings.pythonPackage === undefined) return !byPackage;
    throw new ConfigurationError(
      `${typeName} has kind: ${kind.toUpperCase()}, but Python goes by the package alone. ` +
        `Move it ${byPackage ? 'out of' : 'into'} a package named tasks, or do without pythonPackage.`,
    );
  }
}

/** A caller's private topic. It lies outside every prefix. The address came over the wire, so it is checked. */
export function replyTopic(address: string | undefined): string | undefined {
  return address !== undefined && /^[\da-f]{32}$/.test(address) ? REPLY_ROOT + address : undefined;
}

/** Where replicas tell each other of a change in the store. It lies beside the reply topics, which no pattern and no logger shows. */
export function noticeTopic(subject: string, prefix: string): string {
  return `${REPLY_ROOT}${subject}-${prefix.replaceAll('.', '-')}`;
}

export function isReplyTopic(topic: string): boolean {
  return topic.startsWith(REPLY_ROOT);
}
