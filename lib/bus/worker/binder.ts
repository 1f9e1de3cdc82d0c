import { commonHandlerRules } from '../../config/option-rules.js';
import type { CommonHandlerOptions } from '../../config/options.js';
import { shape, type Rule } from '../../config/rules.js';
import { ConfigurationError } from '../../errors.js';
import { checkCodeGeneration } from '../../message/index.js';
import { show } from '../../util/text.js';
import type { Link } from '../link/link.js';
import type { SharedStore } from '../link/shared-store.js';
import { isShared, type Binding, type Handler, type HandlerSpec, type Route } from './binding.js';
import type { HandlerHooks, Resolved } from './hooks.js';
import { retryPolicy } from './retry-policy.js';
import type { Routes } from './routes.js';

const QUEUE_CONCURRENCY = 10;
const READ_TOO_EARLY = 'A decorator runs before .env is loaded, so give such a value through the handlers option.';

/** Checks what a handler asks for, and works out all that follows from that and the module's options. */
export class Binder {
  constructor(
    private readonly routes: Routes,
    private readonly broker: Link,
    private readonly store: SharedStore,
    private readonly features: readonly HandlerHooks[],
  ) {}

  /** The rules of the options that features add. */
  get featureRules(): Record<string, Rule> {
    return rulesOf(this.features);
  }

  /** Those of them that a batch can have. */
  get batchRules(): Record<string, Rule> {
    return rulesOf(this.features.filter(({ appliesToBatches }) => appliesToBatches));
  }

  bind(name: string, spec: HandlerSpec, handler: Handler, origin: object): Binding {
    const { broker, features } = this;
    const { settings } = broker;
    const { route, options } =
      features.map((feature) => feature.resolve?.(spec, name)).find(Boolean) ?? this.resolve(spec);
    checkSharedName(options, route);
    const plain: Binding = {
      ...spec,
      ...route,
      name,
      handler,
      origin,
      link: route.isJob ? this.store.linkForJobs(route.topics![0]!) : broker,
      options,
      concurrency: options.concurrency ?? settings.concurrency ?? (isShared(route) ? QUEUE_CONCURRENCY : 1),
      retry: retryPolicy(settings.retry, options.retry),
      timeout: options.timeout ?? settings.handlerTimeout,
      maxMessageSize: settings.maxMessageSize,
      middleware: settings.middleware,
      sideLanes: [],
    };
    return features.reduce((binding: Binding, feature) => ({ ...binding, ...feature.bind?.(binding) }), plain);
  }

  private resolve({ kind, target, options: given = {} }: HandlerSpec): Resolved {
    const options = shape<CommonHandlerOptions>({ ...commonHandlerRules, ...this.featureRules })(given, 'options');
    checkCodeGeneration();
    return { options, route: this.routes[kind === 'results' ? 'forResults' : 'forMessages'](target, options.group) };
  }
}

function rulesOf(features: readonly HandlerHooks[]): Record<string, Rule> {
  return Object.assign({}, ...features.map(({ handlerRules }) => handlerRules)) as Record<string, Rule>;
}

/** Refuses a name that was read from a variable that is not set. */
function checkSharedName(options: object, route: Route): void {
  const key = 'exchange' in route.source ? 'queue' : 'group';
  const value = (options as Record<string, string | undefined>)[key];
  if (value !== undefined && /(?<![A-Za-z])undefined(?![A-Za-z])/.test(value)) {
    throw new ConfigurationError(`its ${key} is ${show(value)}. ${READ_TOO_EARLY}`);
  }
  if (isShared(route) || !(key in options)) return;
  throw new ConfigurationError(
    `its ${key} is undefined, so every replica would get each message, and none would be kept while all are down. ` +
      `If that is meant, leave the option out. ${READ_TOO_EARLY}`,
  );
}
