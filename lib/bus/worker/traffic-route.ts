import { decodeResult, describeBytes, describeMessage, describeResult, escapeControls } from '../../message/index.js';
import { isReplyTopic, type TopicInfo, type Topics } from '../common/topics.js';
import type { Route } from './binding.js';
import type { Decoder } from './incoming.js';

/** Everything under the prefix, tasks and results too, as one line of text each. Bytes that fit no type stay bytes. */
export function trafficRoute(topics: Topics, types: readonly TopicInfo[]): Route {
  const describers = new Map<string, Decoder>();
  for (const { type, topic, resultTopic } of types) {
    describers.set(
      topic,
      orBytes((body) => describeMessage(type.fromBinary(body))),
    );
    describers.set(
      resultTopic,
      orBytes((body) => describeResult(decodeResult(body, type))),
    );
  }
  return {
    source: { pattern: topics.under('#'), withTasks: true },
    decoderFor: (topic) => (isReplyTopic(topic) ? undefined : (describers.get(topic) ?? describeBytes)),
  };
}

function orBytes(describe: (body: Uint8Array) => string): Decoder {
  return (body) => {
    try {
      return escapeControls(describe(body));
    } catch {
      return describeBytes(body);
    }
  };
}
