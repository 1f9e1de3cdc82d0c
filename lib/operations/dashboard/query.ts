// What a request says. None has a body, so none is read.
import type { Link } from '../../bus/link/link.js';
import type { AppBus } from '../../features/index.js';
import type { Outcome, Watch } from '../dead-letters.js';
import type { AnyQueue } from '../known-queues.js';
import { Refusal } from './responses.js';

export interface Request {
  readonly bus: AppBus;
  readonly query: URLSearchParams;
  /** The queue that the query names. */
  readonly queue: () => Promise<AnyQueue>;
}

export type Read = (request: Request, watch: Watch) => Promise<object>;
type Work = (watch: Watch) => Promise<Outcome>;

export interface Change {
  /** The server that it changes. */
  readonly link: Link;
  readonly work: Work;
}

/** Checks the request, and changes nothing yet. */
export type Plan = (request: Request) => Promise<Change>;

/** For a change that is one step, which resolves to whether it had anything to do. */
export function oneStep(step: () => Promise<boolean | void>): Work {
  return async () => ({ count: (await step()) === false ? 0 : 1, isStopped: false });
}

export function storeLink({ store }: AppBus): Link {
  if (!store.link) throw new Refusal(404, 'This connection has no store.');
  return store.link;
}

/** A missing id or mark must not turn an action on some messages into one on all. */
export function required(query: URLSearchParams, name: string): string {
  const value = query.get(name);
  if (!value) throw new Refusal(400, `The request lacks its ${name}.`);
  return value;
}

export function wholeNumber(query: URLSearchParams, name: string): number | undefined {
  const text = query.get(name);
  if (text !== null && !/^\d{1,16}$/.test(text)) throw new Refusal(400, `"${name}" must be a whole number.`);
  return text === null ? undefined : Number(text);
}
