import { chain } from '../../util/chain.js';
import type { Link } from '../link/link.js';
import { isShared, type Binding } from './binding.js';
import type { Attachment } from './hooks.js';
import type { Slots } from './slots.js';
import type { Process } from './step.js';
import { callHandler } from './steps/call-handler.js';
import { deadline } from './steps/deadline.js';
import { decode } from './steps/decode.js';
import { interruption } from './steps/interruption.js';
import { handleMiddleware } from './steps/middleware.js';
import { replyOnFailure, replyOnSuccess } from './steps/reply.js';
import { retry } from './steps/retry.js';
import { timeout } from './steps/timeout.js';
import { typedReply } from './steps/typed-reply.js';
import type { Workload } from './workload.js';

/** Composes one handler's steps, outermost first, from only those that it needs. */
export function pipelineFor(
  binding: Binding,
  attachments: readonly Attachment[],
  slots: Slots,
  workload: Workload,
  link: Link,
): Process {
  const { name, answerer } = binding;
  const { settings } = link;
  const call = attachments.find(({ call }) => call)?.call;
  const attemptSteps = [
    ...attachments.map(({ onAttempt }) => onAttempt),
    binding.replies && typedReply(binding),
    binding.timeout === undefined || call ? undefined : timeout(name, binding.timeout),
    ...binding.middleware.map((middleware) => handleMiddleware(name, middleware, settings.log)),
  ];
  return chain(
    [
      answerer && replyOnFailure(answerer),
      ...attachments.map(({ onArrival }) => onArrival),
      slots.step,
      ...attachments.map(({ onStart }) => onStart),
      answerer && deadline(name, settings.log),
      answerer && replyOnSuccess(answerer, link, workload, binding.keepsOrder === true),
      decode(binding, settings.log),
      ...attachments.map(({ onDecoded }) => onDecoded),
      isShared(binding) ? interruption : undefined,
      retry(binding, workload, settings),
      ...attemptSteps,
    ],
    call ?? callHandler(binding, link.loop, attemptSteps.some(Boolean)),
  );
}
