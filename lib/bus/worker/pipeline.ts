import { chain } from '../../util/chain.js';
import { isShared, type Binding } from './binding.js';
import type { HeldJobs } from './held-jobs.js';
import type { OrderedQueue } from '../../features/ordering/ordered-consumer.js';
import type { Process } from './outcome.js';
import type { Scheduler } from './slots.js';
import type { Services } from './services.js';
import type { BatchCaller } from '../../features/batch/batch-caller.js';
import { callHandler } from './steps/call-handler.js';
import { deadline } from './steps/deadline.js';
import { decode } from './steps/decode.js';
import { interruption } from './steps/interruption.js';
import { lostWorkers } from '../../features/poison/lost-workers.js';
import { handleMiddleware } from './steps/middleware.js';
import { rateLimit } from '../../features/rate-limit/wait-for-start.js';
import { replyOnFailure, replyOnSuccess } from './steps/reply.js';
import { retry } from './steps/retry.js';
import { skipFinished } from '../../features/poison/skip-finished.js';
import { skipPurged } from '../../features/rate-limit/skip-purged.js';
import { suspects } from '../../features/poison/suspects.js';
import { timeout } from './steps/timeout.js';
import { typedReply } from './steps/typed-reply.js';
import type { WindDown } from './waiting-room.js';

/** What a subscription shares with its steps. */
interface Parts {
  readonly scheduler: Scheduler;
  readonly held: HeldJobs;
  readonly windDown: WindDown;
  readonly ordered: OrderedQueue | undefined;
  readonly batches: BatchCaller | undefined;
}

/** Composes one handler's steps, outermost first, from only those that it needs. */
export function pipelineFor(binding: Binding, parts: Parts, services: Services): Process {
  const { scheduler, held, windDown, ordered, batches } = parts;
  const { link, settings, instruments } = services;
  const { name, answerer } = binding;
  // An ordered queue has its own way with lost workers, as these steps send copies to the end of the queue.
  const isDurable = Array.isArray(binding.source) && !ordered;
  const countsLosses = isDurable && link.capabilities.redeliveryLimit;
  const runSteps = [
    ...instruments.map((instrument) => instrument.runStep?.(binding)),
    binding.replies && typedReply(binding),
    binding.timeout === undefined || batches ? undefined : timeout(name, binding.timeout),
    ...binding.middleware.map((middleware) => handleMiddleware(name, middleware, settings.log)),
  ];
  return chain(
    [
      answerer && replyOnFailure(answerer),
      ...instruments.map((instrument) => instrument.jobStep?.(binding)),
      isDurable ? skipFinished(name, services) : undefined,
      countsLosses ? lostWorkers(windDown, services) : undefined,
      countsLosses ? suspects(windDown, services) : undefined,
      ordered?.step,
      scheduler.step,
      Array.isArray(binding.source) && services.store.link ? skipPurged(name, windDown, services) : undefined,
      answerer && deadline(name, settings.log),
      answerer && replyOnSuccess(answerer, link, windDown, ordered !== undefined),
      decode(binding, settings.log),
      binding.rateLimit && rateLimit(binding, binding.rateLimit, windDown, services),
      ordered?.fence,
      isShared(binding) ? interruption : undefined,
      retry(binding, held, settings),
      ...runSteps,
    ],
    batches?.process ?? callHandler(binding, link.loop, runSteps.some(Boolean)),
  );
}
