import { chain } from '../chain.js';
import { isShared, type Binding } from './binding.js';
import type { HeldJobs } from './held-jobs.js';
import type { Process } from './outcome.js';
import type { Scheduler } from './scheduler.js';
import type { Services } from './services.js';
import { callHandler } from './steps/call-handler.js';
import { deadline } from './steps/deadline.js';
import { decode } from './steps/decode.js';
import { interruption } from './steps/interruption.js';
import { lostWorkers } from './steps/lost-workers.js';
import { handleMiddleware } from './steps/middleware.js';
import { replyOnFailure, replyOnSuccess } from './steps/reply.js';
import { retry } from './steps/retry.js';
import { skipFinished } from './steps/skip-finished.js';
import { suspects } from './steps/suspects.js';
import { timeout } from './steps/timeout.js';
import { typedReply } from './steps/typed-reply.js';

/** Composes one handler's steps, outermost first, from only those that it needs. */
export function pipelineFor(binding: Binding, scheduler: Scheduler, held: HeldJobs, services: Services): Process {
  const { link, settings, instruments } = services;
  const { name, answerer } = binding;
  const isDurable = Array.isArray(binding.source);
  const countsLosses = isDurable && link.capabilities.redeliveryLimit;
  const runSteps = [
    ...instruments.map((instrument) => instrument.runStep?.(binding)),
    binding.replies && typedReply(binding),
    binding.timeout === undefined ? undefined : timeout(name, binding.timeout),
    ...binding.middleware.map((middleware) => handleMiddleware(name, middleware, settings.log)),
  ];
  return chain(
    [
      answerer && replyOnFailure(answerer, link),
      ...instruments.map((instrument) => instrument.jobStep?.(binding)),
      isDurable ? skipFinished(name, services) : undefined,
      countsLosses ? lostWorkers(services) : undefined,
      countsLosses ? suspects(services) : undefined,
      scheduler.step,
      answerer && deadline(name, settings.log),
      answerer && replyOnSuccess(answerer, link),
      decode(binding, settings.log),
      isShared(binding) ? interruption : undefined,
      retry(binding, held, settings),
      ...runSteps,
    ],
    callHandler(binding, link.loop, runSteps.some(Boolean)),
  );
}
