import { checkCodeGeneration, isMessageType } from '../../message/index.js';
import { ConfigurationError } from '../../errors.js';
import { MAX_PREFETCH } from '../../config/limits.js';
import type { BatchOptions, HandlerOptions } from '../../config/options.js';
import { checkKey, checkRawHandlerOptions } from '../../features/raw-amqp/raw-options.js';
import type { RawInterest, RawRoutes } from '../../features/raw-amqp/raw-routes.js';
import { RAW_AMQP } from '../../features/raw-amqp/raw-sender.js';
import { checkBatchOptions, checkHandlerOptions } from '../../config/option-rules.js';
import { isShared, type Binding, type Route } from './binding.js';
import { retryPolicy } from './retry-policy.js';
import { nameOf, type Routes, type Target } from './routes.js';
import type { Services } from './services.js';
import { checkSharedName } from './wiring-check.js';

/** What a decorator or a `subscribe` call asks for. */
export type Interest = TypedInterest | RawInterest;

export interface TypedInterest {
  readonly kind: 'messages' | 'results' | 'batches';
  readonly target: Target;
  readonly options: HandlerOptions<never> | undefined;
}

type Terms = Omit<Binding, 'name' | 'handler' | 'origin'>;

const QUEUE_CONCURRENCY = 10;
const BATCH_WAIT = 50;
/** RabbitMQ holds further broadcasts back, so a larger batch would never fill. */
const LISTENER_PREFETCH = 256;

/** Checks an interest, and works out all that follows from it and the module's options. */
export class Binder {
  constructor(
    private readonly routes: Routes,
    private readonly rawRoutes: RawRoutes,
    private readonly services: Services,
  ) {}

  termsOf(name: string, interest: Interest): Terms {
    if (interest.kind === 'topic' || interest.kind === 'request') return this.forRaw(name, interest);
    const { kind, target, options = {} } = interest as TypedInterest;
    if (kind === 'batches') return this.forBatches(target, checkBatchOptions(options, 'options'));
    const checked = checkHandlerOptions(options, 'options');
    checkCodeGeneration();
    const { group } = checked;
    const route = kind === 'results' ? this.routes.forResults(target, group) : this.routes.forMessages(target, group);
    const sharedName = [this.services.settings.prefix, nameOf(target), kind, group].join(':');
    return { ...this.common(route, checked, 'group'), ...this.flowControl(route, target, checked), sharedName };
  }

  private forRaw(name: string, interest: RawInterest): Terms {
    this.services.link.require('rawAmqp', RAW_AMQP);
    checkKey(interest.target, 'the routing key');
    const options = checkRawHandlerOptions(interest.options, 'options');
    return this.common(this.rawRoutes.for(name, { ...interest, options }), options, 'queue');
  }

  private forBatches(target: Target, options: BatchOptions): Terms {
    checkCodeGeneration();
    const route = this.routes.forMessages(target, options.group);
    if (!isMessageType(target)) throw new ConfigurationError('a batch holds one type. Bind a message class.');
    const { size, wait = BATCH_WAIT, concurrency = 1 } = options;
    const [limit, fix] = isShared(route) ? [MAX_PREFETCH, ''] : [LISTENER_PREFETCH, ', or give the handler a group'];
    if (size * concurrency > limit) {
      throw new ConfigurationError(`size times concurrency is ${size * concurrency}. Keep it within ${limit}${fix}.`);
    }
    return {
      ...this.common(route, options, 'group'),
      concurrency: size * concurrency,
      batch: { size, wait, concurrency },
    };
  }

  private common(route: Route, options: HandlerOptions, sharedBy: 'group' | 'queue'): Terms {
    const { settings } = this.services;
    checkSharedName(options, sharedBy, isShared(route));
    return {
      ...route,
      concurrency: options.concurrency ?? settings.concurrency ?? (isShared(route) ? QUEUE_CONCURRENCY : 1),
      retry: retryPolicy(settings.retry, options.retry),
      timeout: options.timeout ?? settings.handlerTimeout,
      maxMessageSize: settings.maxMessageSize,
      middleware: settings.middleware,
    };
  }

  private flowControl(route: Route, target: Target, { rateLimit, orderBy, group }: HandlerOptions): Partial<Terms> {
    const { store, link, settings } = this.services;
    for (const [option, value] of Object.entries({ rateLimit, orderBy })) {
      if (value && !isShared(route)) {
        throw new ConfigurationError(
          `${option} needs a queue, and a plain broadcast has none. Give the handler a group.`,
        );
      }
      if (value) store.require(option);
    }
    if (orderBy) {
      link.require('redeliveryLimit', 'keep the order of messages that a worker leaves');
      if (!isMessageType(target)) {
        throw new ConfigurationError(
          'orderBy holds within one queue, and each type has its own. Bind a message class.',
        );
      }
      if (settings.pythonPackage !== undefined && group === undefined) {
        throw new ConfigurationError(
          "Python's workers would take tasks out of order. Do without orderBy or pythonPackage.",
        );
      }
    }
    return { rateLimit, orderBy };
  }
}
