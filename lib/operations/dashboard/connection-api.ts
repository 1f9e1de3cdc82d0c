import { randomUUID } from 'node:crypto';
import type { ServerResponse } from 'node:http';
import type { AppBus } from '../../features/index.js';
import { show } from '../../util/text.js';
import { isJobQueue } from '../jobs.js';
import { findQueue, queueNamed, type AnyQueue } from '../known-queues.js';
import { Actions } from './actions.js';
import { LiveView, type Facts } from './live-view.js';
import type { Action, ActionKind } from './protocol.js';
import { wholeNumber, type Request } from './query.js';
import { Readings, type Answer } from './readings.js';
import { Refusal } from './responses.js';
import { CHANGES, needsJobStore, READS } from './routes.js';

/** All that pages ask of one connection. */
export class ConnectionApi {
  readonly actions = new Actions(() => void this.view?.monitor.refresh());
  private readonly readings = new Readings();
  private view: LiveView | undefined;

  constructor(
    private readonly bus: AppBus,
    private readonly groups: readonly string[],
    private readonly facts: Facts,
  ) {}

  stream(response: ServerResponse): Promise<void> {
    const { bus, groups, facts, actions } = this;
    this.view ??= new LiveView(bus, { groups, facts, actions }, () => (this.view = undefined));
    return this.view.add(response);
  }

  read(route: string, query: URLSearchParams): Promise<Answer> {
    const request = this.requestFor(route, query);
    const reader = query.get('reader') ?? randomUUID();
    return this.readings.ask(reader, `${route}?${query.toString()}`, (watch) => READS.get(route)!(request, watch));
  }

  change(kind: ActionKind, query: URLSearchParams): Promise<Action> {
    if (Date.now() > (wholeNumber(query, 'until') ?? Infinity)) {
      throw new Refusal(409, 'The request reached the server too late. Try again.');
    }
    const request = this.requestFor(kind, query);
    const [queue, target, id = randomUUID()] = ['queue', 'id', 'action'].map((name) => query.get(name) ?? undefined);
    const action = { id, kind, queue, target, total: wholeNumber(query, 'total') };
    return this.actions.start(action, async () => CHANGES.get(kind)!(request));
  }

  async close(): Promise<void> {
    this.readings.endAll();
    await Promise.all([this.view?.stop(), this.actions.stopAll()]);
  }

  /** During an outage it refuses at once, as the request would otherwise hang until the server is back. */
  private requestFor(route: string, query: URLSearchParams): Request {
    const { bus } = this;
    if (needsJobStore(route) && !bus.store.holdsJobs) throw new Refusal(404, 'This connection has no store for jobs.');
    const name = query.get('queue') ?? '';
    const known = queueNamed(bus, name);
    const needsStore = needsJobStore(route) || /pause|resume/.test(route) || (known !== undefined && isJobQueue(known));
    const link = (needsStore && bus.store.link) || bus.link;
    // Behind a load balancer, the live stream may be on another replica.
    if (link === bus.link && !(this.view?.monitor ?? link).isConnected) throw new Refusal(503, 'The broker is away.');
    if (!link.isConnected) throw new Refusal(503, 'The store is away.');
    const queue = async (): Promise<AnyQueue> => {
      const found = await findQueue(bus, name);
      if (!found) throw new Refusal(404, `There is no queue named ${show(name)}, or it has no type and is empty.`);
      return found;
    };
    return { bus, query, queue };
  }
}
