import { decodeResult, isMessageType, type Message, type MessageType, type Result } from '../message/index.js';
import { createTransport } from '../transports/create-transport.js';
import { Timers } from '../transports/timers.js';
import type { Handler, Route } from './consume/binding.js';
import { Quarantine } from './consume/quarantine.js';
import { Responder } from './consume/responder.js';
import { retryPolicy } from './consume/retry-policy.js';
import { Routes, type Target } from './consume/routes.js';
import type { Services } from './consume/services.js';
import { Subscriber } from './consume/subscriber.js';
import { Subscribers } from './consume/subscribers.js';
import { trafficRoute } from './consume/traffic-route.js';
import { ConfigurationError } from './errors.js';
import { Link } from './link/link.js';
import type { BusObserver } from './observer.js';
import type { HandlerOptions } from './options.js';
import { QueueHandle, type ProtobunnyQueue } from './queue-handle.js';
import { Publisher } from './send/publisher.js';
import { Requester } from './send/requester.js';
import { checkGroup, checkHandlerOptions } from './settings/option-rules.js';
import type { Settings } from './settings/resolve-settings.js';
import { errorText, show } from './text.js';
import { Topics } from './topics.js';

/** What a decorator or a `subscribe` call asks for. */
export interface Interest {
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
  readonly subscribers: Subscribers;
  private readonly routes: Routes;
  private readonly services: Services;

  constructor(
    readonly settings: Settings,
    observer?: BusObserver,
  ) {
    const link = (this.link = new Link(createTransport(settings), settings));
    if (settings.maxRedeliveries !== undefined) link.require('redeliveryLimit', 'honour maxRedeliveries');
    this.topics = new Topics(settings.prefix);
    const publisher = (this.publisher = new Publisher(link, this.topics, settings, observer));
    this.requester = new Requester(link, publisher, settings);
    this.subscribers = new Subscribers(settings);
    this.routes = new Routes(this.topics, settings);
    const responder = new Responder(publisher, settings.log);
    const quarantine = new Quarantine(settings.maxRedeliveries);
    this.services = { settings, link, publisher, responder, quarantine, timers: this.timers, observer };
  }

  /** Checks an interest and builds its subscriber, without starting it. Errors start with `name`. */
  bind(name: string, { kind, target, options = {} }: Interest, handler: Handler): Subscriber {
    try {
      checkHandlerOptions(options, 'options');
      const { group } = options;
      const route = kind === 'results' ? this.routes.forResults(target, group) : this.routes.forMessages(target, group);
      return this.subscriber(name, route, options, handler);
    } catch (error) {
      throw new ConfigurationError(`${name}: ${errorText(error)}`);
    }
  }

  bindLogger(handler: Handler): Subscriber {
    const route = trafficRoute(this.topics, this.settings.messages);
    return this.subscriber('the traffic logger', route, { concurrency: 1, retry: { attempts: 1 } }, handler);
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

  /** Connects, and starts again whatever `disconnect` stopped. */
  async connect(): Promise<void> {
    await this.link.connect();
    await this.subscribers.resume();
  }

  /** Lets running handlers finish, rejects waiting requests, flushes and disconnects. */
  async disconnect(): Promise<void> {
    await this.subscribers.drain();
    await this.requester.close();
    await this.link.close();
  }

  private subscriber(name: string, route: Route, options: HandlerOptions, handler: Handler): Subscriber {
    const concurrency =
      options.concurrency ?? this.settings.concurrency ?? ('pattern' in route.source ? 1 : QUEUE_CONCURRENCY);
    const retry = retryPolicy(this.settings.retry, options.retry);
    return new Subscriber({ ...route, name, handler, concurrency, retry }, this.services);
  }
}

function checkedType(type: unknown): MessageType {
  if (isMessageType(type)) return type;
  throw new ConfigurationError(`A queue is named by a generated message class, but got ${show(type)}.`);
}
