import type { Route } from '../../bus/worker/binding.js';
import { ConfigurationError } from '../../errors.js';
import { show } from '../../util/text.js';
import { BODY_DECODERS } from './raw-body.js';
import type { RawHandlerOptions } from './raw-options.js';
import type { RawResponder } from './raw-responder.js';

export class RawRoutes {
  /** The bindings that each handler has on a named queue. */
  private readonly queues = new Map<string, Map<string, Set<string>>>();

  constructor(private readonly responder: RawResponder) {}

  for(name: string, isRequest: boolean, key: string, options: RawHandlerOptions): Route {
    const { exchange, durable, queue = isRequest ? key : undefined, body = isRequest ? 'json' : 'text' } = options;
    if (queue === undefined && durable)
      throw new ConfigurationError('a durable queue needs a name. Set options.queue.');
    if (!isRequest && queue !== undefined && durable === undefined) {
      throw new ConfigurationError(
        `say whether the queue ${show(queue)} is durable. With durable: true it keeps messages while no handler runs. ` +
          'With durable: false, as amqppy declares it, it is deleted with its messages when the last one stops.',
      );
    }
    if (queue !== undefined) this.share(queue, name, JSON.stringify([exchange, key]));
    return {
      source: { exchange, key, queue, durable },
      decoderFor: () => BODY_DECODERS[body],
      // AMQP does not tell whether the queue has a dead-letter exchange, and without one a rejected message is gone.
      keepsFailuresOf: durable && !isRequest ? { topic: queue! } : undefined,
      answerer: isRequest ? this.responder : undefined,
    };
  }

  /** A queue hands any of its messages to any of its consumers, so handlers that share one must want the same. */
  private share(queue: string, handler: string, binding: string): void {
    const handlers = this.queues.get(queue) ?? new Map<string, Set<string>>();
    const rival = [...handlers].find(([other, bindings]) => other !== handler && !bindings.has(binding));
    if (rival) {
      throw new ConfigurationError(
        `${rival[0]} reads the queue ${show(queue)} under another key, so each would get the other's messages. ` +
          'Give each a queue of its own.',
      );
    }
    this.queues.set(queue, handlers.set(handler, (handlers.get(handler) ?? new Set<string>()).add(binding)));
  }
}
