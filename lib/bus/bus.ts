import { decodeResult, isMessageType, type Message, type MessageType, type Result } from '../message/index.js';
import { errorText } from '../util/error-text.js';
import { Timers } from '../util/timers.js';
import { Binder, type Interest } from './worker/binder.js';
import type { Handler, Route } from './worker/binding.js';
import { GroupDeclarer } from './worker/group-declarer.js';
import { Quarantine } from '../features/poison/quarantine.js';
import { Responder } from './worker/responder.js';
import { retryPolicy } from './worker/retry-policy.js';
import { Routes } from './worker/routes.js';
import type { Services } from './worker/services.js';
import { Settlements } from './worker/settlements.js';
import { Subscription } from './worker/subscriber.js';
import { Subscriptions } from './worker/subscribers.js';
import { TimeSlice } from './worker/time-slice.js';
import { trafficRoute } from './worker/traffic-route.js';
import { ConfigurationError, ConnectionError } from '../errors.js';
import { Directory } from '../store/directory.js';
import { Pauses } from '../features/pause/pauses.js';
import { OncePublisher } from '../features/once/publish-once.js';
import { RateBacklogs } from '../features/rate-limit/rate-backlog.js';
import { Schedules } from '../features/schedules/schedules.js';
import { SharedStore } from './link/shared-store.js';
import type { Instrument } from './instrument.js';
import { Link } from './link/link.js';
import type { Forwarder } from '../features/outbox/forwarder.js';
import { DatabaseTransactions, type Transactions } from '../features/outbox/transactions.js';
import { QueueHandle } from './queues/queue-handle.js';
import { statsOf } from './queues/queue-stats.js';
import { RawResponder } from '../features/raw-amqp/raw-responder.js';
import { RawRoutes } from '../features/raw-amqp/raw-routes.js';
import { RawSender } from '../features/raw-amqp/raw-sender.js';
import { Publisher } from './publish/publisher.js';
import { Requester } from './request/requester.js';
import { checkGroup } from '../config/option-rules.js';
import type { Settings } from '../config/resolve-settings.js';
import { show } from '../util/text.js';
import { Topics } from './topics.js';

interface BusParts {
  /** The connection's. */
  readonly name?: string;
  readonly instruments?: readonly Instrument[];
  /** In place of the database's. */
  readonly transactions?: Transactions | undefined;
}

/** One app's messaging, without Nest: it wires the parts together and orders their start and end. */
export class Bus {
  readonly timers = new Timers();
  readonly topics: Topics;
  readonly link: Link;
  readonly publisher: Publisher;
  readonly requester: Requester;
  readonly subscriptions: Subscriptions;
  readonly groups: GroupDeclarer;
  readonly raw: RawSender;
  readonly once: OncePublisher;
  readonly schedules: Schedules;
  readonly transactions: Transactions;
  /** Only where there is an outbox. */
  readonly forwarder: Forwarder | undefined;
  /** The broker's link, and those of the store and the outbox where they have their own. */
  readonly links: readonly Link[];
  private readonly binder: Binder;
  readonly services: Services;
  private disconnecting: Promise<void> | undefined;
  /** How often `disconnect` was called. */
  private disconnects = 0;

  constructor(
    readonly settings: Settings,
    { name = 'default', instruments = [], transactions }: BusParts = {},
  ) {
    const link = (this.link = new Link(settings));
    if (settings.maxRedeliveries !== undefined) link.require('redeliveryLimit', 'honour maxRedeliveries');
    this.topics = new Topics(settings);
    // Refuses a type that Python would deliver otherwise, before it is first used.
    if (settings.messages && settings.pythonPackage !== undefined) this.topics.inPackage(settings.messages);
    const database = new DatabaseTransactions(settings, link, name);
    this.transactions = transactions ?? database;
    const forwarder = (this.forwarder = database.forwarder);
    if (forwarder) for (const instrument of instruments) instrument.watchOutbox?.(name, () => forwarder.stats);
    const publisher = (this.publisher = new Publisher(link, this.topics, settings, instruments, this.transactions));
    this.requester = new Requester(link, this.topics, publisher, settings);
    this.raw = new RawSender(link, publisher, settings);
    const store = new SharedStore(settings, link, this.timers);
    this.links = [...new Set([link, store.link ?? link, database.link])];
    this.once = new OncePublisher(publisher, store, settings);
    this.schedules = new Schedules(publisher, store, settings);
    this.services = {
      settings,
      link,
      instruments,
      timers: this.timers,
      store,
      pauses: new Pauses(store, settings.prefix, settings.log),
      backlogs: new RateBacklogs(store),
      groups:
        settings.store && link.capabilities.inspection ? new Directory(store, `groups:${settings.prefix}`) : undefined,
      quarantine: new Quarantine(settings.maxRedeliveries),
      settlements: new Settlements(),
      slice: new TimeSlice(),
    };
    const routes = new Routes(this.topics, settings, new Responder(publisher, link.blocking, settings.log));
    this.binder = new Binder(
      routes,
      new RawRoutes(new RawResponder(this.raw, link.blocking, settings.log)),
      this.services,
    );
    this.subscriptions = new Subscriptions(this.services);
    this.groups = new GroupDeclarer(link);
    for (const instrument of instruments) {
      instrument.watchQueues?.(name, (queue) => (link.isConnected ? statsOf(queue, this.services) : undefined));
    }
  }

  /** Checks an interest and builds its subscription, without starting it. Errors start with `name`. */
  bind(name: string, interest: Interest, handler: Handler, origin: object = handler): Subscription {
    try {
      for (const instrument of this.services.instruments) handler = instrument.aroundHandler?.(handler) ?? handler;
      const binding = { ...this.binder.termsOf(name, interest), name, handler, origin };
      return new Subscription(binding, this.services);
    } catch (error) {
      throw new ConfigurationError(`${name}: ${errorText(error)}`);
    }
  }

  /** The logger only watches, so nothing that is set for handlers applies to it. */
  bindLogger(handler: Handler, route?: Route): Subscription {
    const { topics, settings } = this;
    const binding = {
      ...(route ?? trafficRoute(topics, settings.messages ? topics.inPackage(settings.messages) : [])),
      name: 'the traffic logger',
      handler,
      origin: handler,
      concurrency: 1,
      retry: retryPolicy({}),
      middleware: [],
    };
    return new Subscription(binding, { ...this.services, instruments: [] });
  }

  queue<T extends Message>(type: MessageType<T>, group: string | undefined): QueueHandle<T> {
    const { topic, isTask } = this.topics.of(checkedType(type));
    if (group !== undefined) checkGroup(group, 'The group');
    if (isTask && group !== undefined) throw new ConfigurationError(`${topic} is a task, and has no groups.`);
    if (!isTask && group === undefined) {
      throw new ConfigurationError(`${topic} is a broadcast, which has a queue only for a group. Name the group.`);
    }
    return new QueueHandle(this.services, { topic, group }, (body) => type.fromBinary(body));
  }

  resultQueue<T extends Message>(type: MessageType<T>, group: string): QueueHandle<Result<T>> {
    const { resultTopic } = this.topics.of(checkedType(type));
    checkGroup(group, 'The group');
    return new QueueHandle(this.services, { topic: resultTopic, group }, (body) => decodeResult(body, type));
  }

  /** Connects, and starts again whatever `disconnect` stopped. Where the two overlap, the later call wins. */
  async connect(): Promise<void> {
    const { disconnects } = this;
    const checkStillWanted = (): void => {
      if (this.disconnects !== disconnects) throw new ConnectionError('Closed while connecting.');
    };
    await this.disconnecting;
    checkStillWanted();
    await Promise.all(this.links.map((link) => link.connect()));
    checkStillWanted();
    this.schedules.resume();
    await this.subscriptions.resume();
  }

  /** Stops handlers and schedules for good, and waits for those that run. Publishing stays open. */
  async drain(): Promise<void> {
    await Promise.all([this.subscriptions.drain(), this.schedules.drain()]);
  }

  /** Lets running handlers finish, rejects waiting requests, flushes and disconnects. */
  disconnect(): Promise<void> {
    this.disconnects++;
    return (this.disconnecting ??= this.shutDown().finally(() => (this.disconnecting = undefined)));
  }

  /** Whether a publish or a queue operation is under way. */
  get sending(): boolean {
    return this.links.some((link) => link.busy) || this.once.busy || this.publisher.held?.busy === true;
  }

  /** Whether closing the connection now would disturb a caller. */
  get inUse(): boolean {
    return this.sending || this.forwarder?.busy === true || this.requester.waiting > 0 || this.raw.waiting > 0;
  }

  private async shutDown(): Promise<void> {
    const endRequests = (): Promise<unknown> => Promise.all([this.requester.close(), this.raw.close()]);
    await Promise.all([this.subscriptions.suspend(), this.schedules.suspend()]);
    await endRequests();
    if (this.once.busy) await this.once.flush();
    await this.publisher.held?.flush();
    if (this.forwarder) {
      await Promise.all(this.links.map((link) => link.wake()));
      await this.forwarder.finish();
    }
    await Promise.all(this.links.map((link) => link.close()));
    // Sending is open until here, so a caller may have asked again.
    await endRequests();
  }
}

function checkedType(type: unknown): MessageType {
  if (isMessageType(type)) return type;
  throw new ConfigurationError(`A queue is named by a generated message class, but got ${show(type)}.`);
}
