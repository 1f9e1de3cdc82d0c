import type { MessageKey } from '../../bus/common/keys.js';
import { MAX_DELAY } from '../../config/limits.js';
import { checkFunction } from '../../config/option-rules.js';
import { integerFrom, milliseconds, requiring, shape } from '../../config/rules.js';

/** How often a handler may start, over all replicas. */
export interface RateLimit<T = unknown> {
  /** Starts within `per`. They are spread evenly. */
  max: number;
  /** In milliseconds, 100 or more. */
  per: number;
  /** Gives each key a limit of its own. A busy key delays no other. */
  key?: (payload: T) => MessageKey;
}

/** What the rate limit adds to a handler's options. */
export interface RateLimitOptions<T = unknown> {
  /** Limits its starts, over all replicas. For a task or a group. */
  rateLimit?: RateLimit<T>;
}

export const checkRateLimit = requiring(
  ['max', 'per'],
  shape<RateLimit>({ max: integerFrom(1), per: milliseconds(100, MAX_DELAY), key: checkFunction }),
);
