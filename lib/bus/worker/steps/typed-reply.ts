import { checkReply, isMessage, isResult, typeOf, writeReply, type Message } from '../../../message/index.js';
import { errorText } from '../../../util/error-text.js';
import { UnrecoverableError } from '../../../errors.js';
import type { Binding } from '../binding.js';
import type { Incoming } from '../incoming.js';
import { dead, type Done, type Outcome } from '../outcome.js';
import type { Step } from '../step.js';

/** Makes a result of the reply that a handler returns. A wrong one is a bug that no retry mends. */
export function typedReply({ name, replies }: Binding): Step {
  function check(incoming: Incoming, outcome: Done): Outcome {
    const message = incoming.payload as Message;
    const { value } = outcome;
    if (!typeOf(message).$schema.reply) return outcome;
    // Another subscriber may be the one that answers a broadcast.
    const isTask = incoming.queue !== undefined && incoming.queue.group === undefined;
    const isSilent = replies === 'expected' ? value === undefined : !isMessage(value) && !isResult(value);
    if (isSilent && !isTask) return { ...outcome, isSilent };
    try {
      if (!isResult(value))
        return { kind: 'done', value: message.makeResult({ returnValue: writeReply(message, value) }) };
      checkReply(value);
      return outcome;
    } catch (cause) {
      return dead(new UnrecoverableError(`${name} gave a wrong reply. ${errorText(cause)}`));
    }
  }

  return (next) => (incoming, done) =>
    next(incoming, (outcome) => done(outcome.kind === 'done' ? check(incoming, outcome) : outcome));
}
