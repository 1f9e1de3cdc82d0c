import { hasOwnTopic, topicNameOf, typesIn, type MessagePackage, type MessageType } from '../message/index.js';
import { isTaskTopic, RESULT_SUFFIX } from '../transports/topic-pattern.js';

const REPLY_ROOT = '_reply.';

export interface TopicInfo {
  readonly type: MessageType;
  readonly topic: string;
  readonly resultTopic: string;
  readonly isTask: boolean;
}

/** The topics of one app's types, under its prefix. */
export class Topics {
  private readonly infos = new Map<MessageType, TopicInfo>();

  constructor(readonly prefix: string) {}

  of(type: MessageType): TopicInfo {
    let info = this.infos.get(type);
    if (!info) {
      const topic = this.under(topicNameOf(type));
      info = { type, topic, resultTopic: topic + RESULT_SUFFIX, isTask: isTaskTopic(topic) };
      this.infos.set(type, info);
    }
    return info;
  }

  /** Leaves out a type that lost its topic to another: nothing can publish it. */
  inPackage(messages: MessagePackage): TopicInfo[] {
    return typesIn(messages)
      .filter(hasOwnTopic)
      .map((type) => this.of(type));
  }

  under(...names: string[]): string {
    return [this.prefix, ...names].filter(Boolean).join('.');
  }
}

/** A caller's private topic. It lies outside every prefix. The address came over the wire, so it is checked. */
export function replyTopic(address: string | undefined): string | undefined {
  return address !== undefined && /^[\da-f]{32}$/.test(address) ? REPLY_ROOT + address : undefined;
}

export function isReplyTopic(topic: string): boolean {
  return topic.startsWith(REPLY_ROOT);
}
