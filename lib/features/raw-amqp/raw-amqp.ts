import type { Bus } from '../../bus/bus.js';
import type { Feature } from '../../bus/feature.js';
import type { HandlerSpec } from '../../bus/worker/binding.js';
import type { Resolved } from '../../bus/worker/hooks.js';
import { checkKey, checkRawHandlerOptions } from './raw-options.js';
import { RawResponder } from './raw-responder.js';
import { RawRoutes } from './raw-routes.js';
import { RAW_AMQP, RawSender } from './raw-sender.js';

/** `@OnTopic`, `@OnRequest` and their senders, for peers that know nothing of our topics. */
export class RawAmqp implements Feature {
  readonly sender: RawSender;
  private readonly routes: RawRoutes;

  constructor(private readonly bus: Bus) {
    const { link, publisher, settings } = bus;
    this.sender = new RawSender(link, publisher, settings);
    this.routes = new RawRoutes(new RawResponder(this.sender, link.blocking, settings.log));
  }

  get isInUse(): boolean {
    return this.sender.waiting > 0;
  }

  resolve({ kind, target, options: given }: HandlerSpec, name: string): Resolved | undefined {
    if (kind !== 'topic' && kind !== 'request') return undefined;
    this.bus.link.require('rawAmqp', RAW_AMQP);
    checkKey(target, 'the routing key');
    const options = checkRawHandlerOptions(given, 'options');
    return { options, route: this.routes.for(name, kind === 'request', target as string, options) };
  }

  endRequests(): Promise<void> {
    return this.sender.close();
  }
}
