import {
  checkCodeGeneration,
  decodeResult,
  isMessageType,
  type Message,
  type MessageType,
  type Result,
} from '../message/index.js';
import { Timers } from '../util/timers.js';
import { isShared, type Binding, type Handler, type Route } from './consume/binding.js';
import { Quarantine } from './consume/quarantine.js';
import { Responder } from './consume/responder.js';
import { retryPolicy } from './consume/retry-policy.js';
import { Routes, type Target } from './consume/routes.js';
import type { Services } from './consume/services.js';
import { Settlements } from './consume/settlements.js';
import { Subscription } from './consume/subscription.js';
import { Subscriptions } from './consume/subscriptions.js';
import { TimeSlice } from './consume/time-slice.js';
import { trafficRoute } from './consume/traffic-route.js';
import { caveatOf } from './consume/wiring-check.js';
import { ConfigurationError, ConnectionError } from './errors.js';
import type { Instrument } from './instrument.js';
import { Link } from './link/link.js';
import type { HandlerOptions } from './options.js';
import { QueueHandle, type ProtobunnyQueue } from './queue-handle.js';
import { checkKey, checkRawHandlerOptions } from './raw/raw-options.js';
import { RawResponder } from './raw/raw-responder.js';
import { RawRoutes, type RawInterest } from './raw/raw-routes.js';
import { RAW_AMQP, RawSender } from './raw/raw-sender.js';
import { Publisher } from './send/publisher.js';
import { Requester } from './send/requester.js';
import { checkGroup, checkHandlerOptions } from './settings/option-rules.js';
import type { Settings } from './settings/resolve-settings.js';
import { errorText, show } from './text.js';
import { Topics } from './topics.js';

/** What a decorator or a `subscribe` call asks for. */
export type Interest = TypedInterest | RawInterest;

export interface TypedInterest {
  readonly kind: 'messages' | 'results';
  readonly target: Target;
  readonly options: HandlerOptions | undefined;
}

const QUEUE_CONCURRENCY = 10;

/** One app's messaging, without Nest: it wires the parts together and orders their start and end. */
export class Bus {
  readonly timers = new Timers();
  readonly topics: Topics;
  readonly link: Link;
  readonly publisher: Publisher;
  readonly requester: Requester;
  readonly subscriptions: Subscriptions;
  readonly raw: RawSender;
  private readonly routes: Routes;
  private readonly rawRoutes: RawRoutes;
  private readonly services: Services;
  private disconnecting: Promise<void> | undefined;
  /** How often `disconnect` was called. */
  private disconnects = 0;

  constructor(
    readonly settings: Settings,
    instruments: readonly Instrument[] = [],
  ) {
    const link = (this.link = new Link(settings));
    if (settings.maxRedeliveries !== undefined) link.require('redeliveryLimit', 'honour maxRedeliveries');
    this.topics = new Topics(settings);
    // Refuses a type that Python would deliver otherwise, before it is first used.
    if (settings.messages && settings.pythonPackage !== undefined) this.topics.inPackage(settings.messages);
    const publisher = (this.publisher = new Publisher(link, this.topics, settings, instruments));
    this.requester = new Requester(link, this.topics, publisher, settings);
    this.raw = new RawSender(link, publisher, settings);
    this.routes = new Routes(this.topics, settings, new Responder(publisher, settings.log));
    this.rawRoutes = new RawRoutes(new RawResponder(this.raw, settings.log));
    this.services = {
      settings,
      link,
      instruments,
      timers: this.timers,
      quarantine: new Quarantine(settings.maxRedeliveries),
      settlements: new Settlements(),
      slice: new TimeSlice(),
    };
    this.subscriptions = new Subscriptions(this.services);
  }

  /** Checks an interest and builds its subscription, without starting it. Errors start with `name`. */
  bind(name: string, given: Interest, handler: Handler, origin: object = handler): Subscription {
    try {
      const interest = this.checked(given);
      const route = this.routeFor(name, interest);
      const options = interest.options ?? {};
      const caveat = caveatOf(options, 'exchange' in options ? 'queue' : 'group', isShared(route));
      const binding = { ...route, ...this.limitsOf(route, options), name, handler, origin, caveat };
      return new Subscription(binding, this.services);
    } catch (error) {
      throw new ConfigurationError(`${name}: ${errorText(error)}`);
    }
  }

  /** The logger only watches, so nothing that is set for handlers applies to it. */
  bindLogger(handler: Handler, route = trafficRoute(this.topics, this.settings.messages)): Subscription {
    const binding = {
      ...route,
      name: 'the traffic logger',
      handler,
      origin: handler,
      concurrency: 1,
      retry: retryPolicy({}),
      middleware: [],
    };
    return new Subscription(binding, { ...this.services, instruments: [] });
  }

  queue<T extends Message>(type: MessageType<T>, group: string | undefined): ProtobunnyQueue<T> {
    const { topic, isTask } = this.topics.of(checkedType(type));
    if (group !== undefined) checkGroup(group, 'The group');
    if (isTask && group !== undefined) throw new ConfigurationError(`${topic} is a task, and has no groups.`);
    if (!isTask && group === undefined) {
      throw new ConfigurationError(`${topic} is a broadcast, which has a queue only for a group. Name the group.`);
    }
    return new QueueHandle(this.link, { topic, group }, (body) => type.fromBinary(body));
  }

  resultQueue<T extends Message>(type: MessageType<T>, group: string): ProtobunnyQueue<Result<T>> {
    const { resultTopic } = this.topics.of(checkedType(type));
    checkGroup(group, 'The group');
    return new QueueHandle(this.link, { topic: resultTopic, group }, (body) => decodeResult(body, type));
  }

  /** Connects, and starts again whatever `disconnect` stopped. Where the two overlap, the later call wins. */
  async connect(): Promise<void> {
    const { disconnects } = this;
    const checkStillWanted = (): void => {
      if (this.disconnects !== disconnects) throw new ConnectionError('Closed while connecting.');
    };
    await this.disconnecting;
    checkStillWanted();
    await this.link.connect();
    checkStillWanted();
    await this.subscriptions.resume();
  }

  /** Lets running handlers finish, rejects waiting requests, flushes and disconnects. */
  disconnect(): Promise<void> {
    this.disconnects++;
    return (this.disconnecting ??= this.shutDown().finally(() => (this.disconnecting = undefined)));
  }

  /** Whether a publish or a queue operation is under way. */
  get sending(): boolean {
    return this.link.busy || this.publisher.held?.busy === true;
  }

  /** Whether closing the connection now would disturb a caller. */
  get inUse(): boolean {
    return this.sending || this.requester.waiting > 0 || this.raw.waiting > 0;
  }

  private async shutDown(): Promise<void> {
    const endRequests = (): Promise<unknown> => Promise.all([this.requester.close(), this.raw.close()]);
    await this.subscriptions.suspend();
    await endRequests();
    await this.publisher.held?.flush();
    await this.link.close();
    // Sending is open until here, so a caller may have asked again.
    await endRequests();
  }

  private checked(interest: Interest): Interest {
    if (interest.kind === 'topic' || interest.kind === 'request') {
      this.link.require('rawAmqp', RAW_AMQP);
      checkKey(interest.target, 'the routing key');
      return { ...interest, options: checkRawHandlerOptions(interest.options, 'options') };
    }
    const { options = {} } = interest;
    return { ...(interest as TypedInterest), options: checkHandlerOptions(options, 'options') };
  }

  private routeFor(name: string, interest: Interest): Route {
    if (interest.kind === 'topic' || interest.kind === 'request') {
      return this.rawRoutes.for(name, interest);
    }
    const { kind, target, options = {} } = interest as TypedInterest;
    checkCodeGeneration();
    const { group } = options;
    return kind === 'results' ? this.routes.forResults(target, group) : this.routes.forMessages(target, group);
  }

  private limitsOf(route: Route, options: HandlerOptions): Omit<Binding, keyof Route | 'name' | 'handler' | 'origin'> {
    const concurrency = options.concurrency ?? this.settings.concurrency ?? (isShared(route) ? QUEUE_CONCURRENCY : 1);
    const retry = retryPolicy(this.settings.retry, options.retry);
    const { handlerTimeout, maxMessageSize, middleware } = this.settings;
    const timeout = options.timeout ?? handlerTimeout;
    return { concurrency, retry, timeout, maxMessageSize, middleware };
  }
}

function checkedType(type: unknown): MessageType {
  if (isMessageType(type)) return type;
  throw new ConfigurationError(`A queue is named by a generated message class, but got ${show(type)}.`);
}
