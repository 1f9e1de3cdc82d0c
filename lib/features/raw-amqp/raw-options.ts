import type { RetryOptions, SendOptions } from '../../config/options.js';
import { runRules, sendRules, waitRules } from '../../config/option-rules.js';
import { checkBoolean, oneOf, rule, shape, type Rule } from '../../config/rules.js';

/** The options of `@OnTopic` and `@OnRequest`. */
export interface RawHandlerOptions {
  /** A topic exchange. One that exists is adopted; a missing one is declared as amqppy does. */
  exchange: string;
  /** Subscribers that name one queue share its messages. Default: a queue of its own for `@OnTopic`, the key for `@OnRequest`. */
  queue?: string;
  /** Whether a missing `queue` is declared to outlive its consumers and a broker restart. `@OnTopic` needs it with `queue`. */
  durable?: boolean;
  /** What the handler gets: a `Uint8Array`, a string or a JSON value. Default: `text` for `@OnTopic`, `json` for `@OnRequest`. */
  body?: 'bytes' | 'text' | 'json';
  /** Messages that it runs at once. Default: 10 on a shared queue; else 1, in order. */
  concurrency?: number;
  /** Overrides the module's `retry`. These retries wait in the process. */
  retry?: RetryOptions;
  /** Milliseconds after which `ctx.signal` aborts and the run is a failed attempt. Default: `handlerTimeout`. */
  timeout?: number;
  /** The `name` of the connection that it listens on. Default: the one without a name. */
  connection?: string;
}

/** The options of `raw.publish`. */
export interface RawPublishOptions extends SendOptions {
  /** It must exist. Empty for the default exchange, where the key is a queue's name. */
  exchange: string;
  /** Whether a durable queue keeps it through a broker restart. Default true. */
  persistent?: boolean;
  /** Default true: rejects with `UnroutedError` when no queue is bound to the key. */
  mandatory?: boolean;
}

/** The options of `raw.request`. */
export interface RawRequestOptions extends Omit<SendOptions, 'correlationId'> {
  /** It must exist. */
  exchange: string;
  /** In milliseconds. Default: the module's `requestTimeout`. */
  timeout?: number;
  /** Stops waiting, and rejects with the signal's reason. */
  signal?: AbortSignal;
}

function name(shortest: number): Rule {
  return rule(
    `text of ${shortest} to 255 bytes with no control characters`,
    (value) =>
      typeof value === 'string' &&
      value.length >= shortest &&
      Buffer.byteLength(value) <= 255 &&
      !/\p{Cc}/u.test(value),
  );
}

function withExchange<T>(exchange: Rule, rest: (options: unknown, path: string) => T): typeof rest {
  return (options, path) => {
    exchange((options as { exchange?: unknown } | undefined)?.exchange, `${path}.exchange`);
    return rest(options, path);
  };
}

export const checkKey = name(0);

export const checkRawHandlerOptions = withExchange(
  name(1),
  shape<RawHandlerOptions>({
    ...runRules,
    exchange: name(1),
    queue: name(1),
    durable: checkBoolean,
    body: oneOf(['bytes', 'text', 'json']),
  }),
);

export const checkRawPublishOptions = withExchange(
  name(0),
  shape<RawPublishOptions>({ ...sendRules, exchange: name(0), persistent: checkBoolean, mandatory: checkBoolean }),
);

export const checkRawRequestOptions = withExchange(
  name(0),
  shape<RawRequestOptions>({ ...waitRules, headers: sendRules.headers, exchange: name(0) }),
);
