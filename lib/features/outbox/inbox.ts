import { queueName } from '../../transport/queue-name.js';
import type { ProtobunnyContext } from '../../message/context.js';
import { RunContext } from '../../bus/worker/run-context.js';
import { ConfigurationError } from '../../errors.js';
import type { ClaimOptions } from '../../config/options.js';
import { checkClaimOptions } from '../../config/option-rules.js';
import type { Transactions } from './transactions.js';

const DEFAULT_WINDOW = 7 * 24 * 3_600_000;

export async function claim(
  context: ProtobunnyContext,
  options: ClaimOptions,
  transactions: Transactions,
): Promise<boolean> {
  const { transaction, window = DEFAULT_WINDOW } = checkClaimOptions(options, 'The claim options');
  const source = RunContext.queueOf(context);
  if (!source) {
    throw new ConfigurationError(
      'claim takes the context of a handler of a task or a group. A plain broadcast has no queue: give it a group.',
    );
  }
  // A suspect is still a message of its queue.
  const queue = queueName({ ...source, lane: undefined });
  return transactions.claim(transaction, { queue, messageId: context.messageId, window, run: context });
}
