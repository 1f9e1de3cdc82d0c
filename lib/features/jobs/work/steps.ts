// What a job's run writes to its record.
import { Header, shortReason, withHeaders } from '../../../bus/common/envelope.js';
import { checkSize } from '../../../bus/publish/size.js';
import type { Binding } from '../../../bus/worker/binding.js';
import type { Answerer, Incoming } from '../../../bus/worker/incoming.js';
import { CANCELLED, SKIPPED, type Outcome } from '../../../bus/worker/outcome.js';
import type { Step } from '../../../bus/worker/step.js';
import { isResult, ReturnCode, stringifyJson, writeProgress } from '../../../message/index.js';
import { errorText } from '../../../util/error-text.js';
import type { HeldJob } from './held-job.js';

/** The last step before the attempt. A job that was cancelled or lost while it waited ends here. */
export const runJob: Step = (next) => (incoming, done) => {
  if (incoming.lost) return done(CANCELLED);
  const job = jobOf(incoming);
  job.start(incoming.run!);
  next(incoming, (outcome) => done(outcome.kind === 'done' ? outcome : job.isCancelled ? SKIPPED : forJob(outcome)));
};

function forJob(outcome: Outcome): Outcome {
  if (outcome.kind === 'retry') {
    return {
      ...outcome,
      packet: withHeaders(outcome.packet, { [Header.reason]: shortReason(errorText(outcome.error)) }),
    };
  }
  // A job keeps its place, so with no delay at all it would come straight back, before all others.
  return outcome.kind === 'deferred' ? { ...outcome, delay: Math.max(outcome.delay, 1) } : outcome;
}

/** Keeps the reply and the progress in the record, and sends them on as a task's are. */
export function recordingAnswerer({ name, types, answerer, link, maxMessageSize }: Binding): Answerer {
  const { log } = link.settings;

  function textOf(topic: string, value: unknown): string {
    const text = stringifyJson(value);
    checkSize(topic, Buffer.from(text), maxMessageSize);
    return text;
  }

  function replyOf({ topic, messageId }: Incoming, value: unknown): string | undefined {
    try {
      return value === undefined ? undefined : textOf(topic, value);
    } catch (error) {
      // The work is done, and many handlers return a value that nobody reads, so the job still succeeds.
      return void log.error(`${name} has finished job ${messageId}, but its reply is not kept: ${errorText(error)}`);
    }
  }

  return {
    succeeded(incoming, value) {
      const job = jobOf(incoming);
      const result = isResult(value) ? value : undefined;
      if (result?.returnCode === ReturnCode.FAILURE || result?.returnCode === ReturnCode.MSG_FAILURE) {
        const reason = shortReason(errorText(result.error ?? 'Its handler returned a FAILURE'));
        job.become('dead', withHeaders(incoming.packet, { [Header.reason]: reason, [Header.failedAt]: Date.now() }), 0);
      } else {
        job.endOnAck = { state: 'succeeded', reply: replyOf(incoming, result ? result.returnValue : value) };
      }
      return answerer!.succeeded(incoming, value);
    },
    failed: (incoming, outcome) => answerer!.failed(incoming, outcome),
    async progress(incoming, value) {
      try {
        const json = writeProgress(types![0]!, value);
        await Promise.all([jobOf(incoming).report(textOf(incoming.topic, json)), answerer!.progress!(incoming, json)]);
      } catch (error) {
        log.error(`Progress on ${incoming.topic} was not sent: ${errorText(error)}`);
      }
    },
  };
}

function jobOf({ delivery }: Incoming): HeldJob {
  return delivery as HeldJob;
}
