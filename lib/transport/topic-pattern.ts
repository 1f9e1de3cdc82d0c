/** AMQP rules on every broker: `*` is one segment, `#` is any number of them, even none. */
export function compilePattern(pattern: string): (topic: string) => boolean {
  if (!hasWildcard(pattern)) return (topic) => topic === pattern;
  const parts = pattern.split('.');
  return (topic) => matchSegments(parts, topic.split('.'));
}

export function hasWildcard(pattern: string): boolean {
  return pattern.split('.').some(isWildcard);
}

/** The segments before the first wildcard: what a broker with poorer patterns can subscribe under. */
export function literalHead(pattern: string): string[] {
  const parts = pattern.split('.');
  const wildcard = parts.findIndex(isWildcard);
  return wildcard < 0 ? parts : parts.slice(0, wildcard);
}

export function isTaskTopic(topic: string): boolean {
  return `.${topic}.`.includes('.tasks.');
}

/** Begins the topics of replies and of the store's notices. */
export const REPLY_ROOT = '_reply.';

export const RESULT_SUFFIX = '.result';

export function isResultTopic(topic: string): boolean {
  return topic.endsWith(RESULT_SUFFIX);
}

export function isTaskResult(topic: string): boolean {
  return isResultTopic(topic) && isTaskTopic(topic);
}

function isWildcard(segment: string): boolean {
  return segment === '*' || segment === '#';
}

// Backtracks to the latest `#` only, so that no pattern takes exponential time.
function matchSegments(parts: readonly string[], segments: readonly string[]): boolean {
  let part = 0;
  let segment = 0;
  let lastHash = -1;
  let resumeAt = 0;
  while (segment < segments.length) {
    if (parts[part] === '#') {
      lastHash = part++;
      resumeAt = segment;
    } else if (parts[part] === '*' || parts[part] === segments[segment]) {
      part++;
      segment++;
    } else if (lastHash >= 0) {
      part = lastHash + 1;
      segment = ++resumeAt;
    } else {
      return false;
    }
  }
  while (parts[part] === '#') part++;
  return part === parts.length;
}
