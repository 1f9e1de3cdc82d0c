// AMQP cannot ask for a queue's arguments, but the refusal of a declaration names the first one that differs.
import type { ChannelPool } from './channel-pool.js';
import { CLASSIC } from './queue-types.js';

export type QueueArguments = Readonly<Record<string, unknown>>;

export interface DeclaredQueue {
  /** As the broker has them. They always name the type. */
  readonly args: QueueArguments;
  /** Whether it was there with other arguments than those asked for. */
  readonly differs: boolean;
  /** It has no message and no consumer, so it may have been made a moment ago. */
  readonly isUnused: boolean;
}

/** Any other difference is refused, such as a TTL or a length limit, which drop messages. */
const ADOPTABLE = new Set([
  'x-queue-type',
  'x-delivery-limit',
  'x-dead-letter-exchange',
  'x-dead-letter-strategy',
  'x-overflow',
  'x-quorum-initial-group-size',
  'x-queue-leader-locator',
]);

/** Declares a durable queue, or takes the one that is there as it is. */
export async function declareOrAdopt(pool: ChannelPool, name: string, asked: QueueArguments): Promise<DeclaredQueue> {
  const args = { ...asked };
  const learned = new Set<string>();
  let differs: boolean | undefined;
  for (;;) {
    try {
      const { messageCount, consumerCount } = await pool.run((channel) =>
        channel.assertQueue(name, { arguments: args }),
      );
      differs ??= false;
      if ('x-queue-type' in args) return { args, differs, isUnused: messageCount + consumerCount === 0 };
      // It has the virtual host's default type. Declaring it as classic shows which one that is.
      Object.assign(args, CLASSIC);
    } catch (error) {
      const [key, value] = differenceIn(error as Error, args);
      if (!ADOPTABLE.has(key) || learned.has(key) || value === 'stream') throw error;
      learned.add(key);
      differs ??= true;
      if (value === undefined) delete args[key];
      else args[key] = value;
      if (value === 'classic') delete args['x-delivery-limit'];
    }
  }
}

/** The broker cuts its text at 255 bytes, so beside a long name the value is missing. */
function differenceIn({ message }: Error, sent: QueueArguments): [key: string, value: unknown] {
  const key = /inequivalent arg '([^']+)'/.exec(message)?.[1] ?? '';
  const value = /but current is (?:the value )?'([^']*)'/.exec(message)?.[1];
  if (key !== 'x-queue-type') return [key, /^-?\d+$/.test(value ?? '') ? Number(value) : value];
  const isClassic = sent[key] === 'quorum' || message.includes('but current is none');
  return [key, value ?? (isClassic ? 'classic' : 'quorum')];
}
