import type { Bus } from '../../bus/bus.js';
import type { Feature } from '../../bus/feature.js';
import { isShared, type Binding, type HandlerSpec } from '../../bus/worker/binding.js';
import type { Attachment, Resolved } from '../../bus/worker/hooks.js';
import type { Workload } from '../../bus/worker/workload.js';
import { MAX_PREFETCH } from '../../config/limits.js';
import { checkConcurrency, commonHandlerRules } from '../../config/option-rules.js';
import type { CommonHandlerOptions } from '../../config/options.js';
import { milliseconds, requiring, shape } from '../../config/rules.js';
import { ConfigurationError } from '../../errors.js';
import { checkCodeGeneration, isMessageType } from '../../message/index.js';
import { LISTENER_PREFETCH, PREFETCH_BYTES } from '../../transport/kit/prefetch.js';
import { BatchCaller, type BatchLimits } from './batch-caller.js';

/** The options of `@OnBatch`. Its `concurrency` counts batches, and is 1 unless given here. */
export interface BatchOptions extends CommonHandlerOptions {
  /** A batch runs once it has this many messages, or its share of the 32 MiB that the handler's batches hold at most. */
  size: number;
  /** It also runs this many milliseconds after its first message. Default 50, and at most 60,000. */
  wait?: number;
}

const DEFAULT_WAIT = 50;

/** `@OnBatch`: handlers that take a list. */
export class Batching implements Feature {
  constructor(private readonly bus: Bus) {}

  resolve({ kind, target, options: given }: HandlerSpec): Resolved | undefined {
    if (kind !== 'batches') return undefined;
    const { featureRules, batchRules } = this.bus.binder;
    const refused = Object.fromEntries(Object.keys(featureRules).map((name) => [name, refuseOnBatch]));
    const rules = {
      ...commonHandlerRules,
      size: checkConcurrency,
      wait: milliseconds(0, 60_000),
      ...refused,
      ...batchRules,
    };
    const options = requiring(['size'], shape<BatchOptions>(rules))(given, 'options');
    checkCodeGeneration();
    const route = this.bus.routes.forMessages(target, options.group);
    if (!isMessageType(target)) throw new ConfigurationError('a batch holds one type. Bind a message class.');
    return { route, options };
  }

  /** Each message of each batch has a slot of its own. */
  bind(binding: Binding): Partial<Binding> | undefined {
    if (binding.kind !== 'batches') return undefined;
    const { size, concurrency } = limitsOf(binding);
    // The broker holds further messages back, so a larger batch would never fill.
    const [limit, fix] = isShared(binding) ? [MAX_PREFETCH, ''] : [LISTENER_PREFETCH, ', or give the handler a group'];
    if (size * concurrency <= limit)
      return { concurrency: size * concurrency, slots: concurrency, hasFixedPrefetch: true };
    throw new ConfigurationError(`size times concurrency is ${size * concurrency}. Keep it within ${limit}${fix}.`);
  }

  attach(binding: Binding, workload: Workload): Attachment | undefined {
    if (binding.kind !== 'batches') return undefined;
    return { call: new BatchCaller(binding, limitsOf(binding), workload, this.bus).process };
  }
}

function limitsOf({ options }: Binding): BatchLimits {
  const { size, wait = DEFAULT_WAIT, concurrency = 1 } = options as BatchOptions;
  return { size, bytes: PREFETCH_BYTES / concurrency, wait, concurrency };
}

function refuseOnBatch(_: unknown, path: string): never {
  throw new ConfigurationError(`${path} is about single messages, so a batch cannot have it. Use @OnMessage.`);
}
