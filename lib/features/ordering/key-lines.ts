import Denque from 'denque';
import type { Timers } from '../../util/timers.js';
import { keyOf } from '../../bus/common/keys.js';
import { Signal } from '../../util/waiting.js';
import type { Incoming } from '../../bus/worker/incoming.js';
import { dead, type Finish, type Outcome } from '../../bus/worker/outcome.js';
import type { Process } from '../../bus/worker/step.js';
import type { Workload } from '../../bus/worker/workload.js';

const RETURN: Outcome = { kind: 'cancelled', keepsPlace: true };

/** A message's place in the line of its key. */
export interface Place {
  readonly incoming: Incoming;
  readonly done: Finish;
  /** An earlier active replica had it, so it is older than all that are new. */
  readonly cameBack: boolean;
  /** A message whose key is unknown is a line of its own. */
  key: string | object;
  /** Ends it without a run. */
  verdict?: Outcome;
  /** When its retry is due, by `Timers.now`. */
  dueAt?: number;
  cancelWait?: () => void;
  /** Of the step that has deferred it. */
  onCancelled?: (() => void) | undefined;
  hasRun?: boolean;
}

/**
 * The messages that the active replica has, in a line for each key. Only the head of a line runs, and a retry waits at
 * its head. Nothing is copied to the end of the queue: what is left goes back in its old place.
 */
export class KeyLines {
  /** In queue order. */
  places = new Set<Place>();
  /** Those that have been passed on, and have no outcome yet. */
  readonly running = new Set<Place>();
  readonly runEnded = new Signal();
  /** The ids of messages that an earlier replica had in this order. */
  oldest: readonly string[] = [];
  private state: 'gathering' | 'probing' | 'open' | 'closed' | 'returned' = 'gathering';
  private readonly lines = new Map<Place['key'], Denque<Place>>();
  /** They all go back together, once the runs have ended. */
  private readonly waitInLine = { cancel: () => this.interrupted(), isIdle: true };

  constructor(
    private readonly orderBy: (payload: unknown) => unknown,
    private readonly next: Process,
    private readonly workload: Workload,
    private readonly timers: Timers,
    /** A message came back without a run or lost its feed, so its key cannot go on here. */
    private readonly interrupted: () => void,
  ) {}

  add(incoming: Incoming, done: Finish): void {
    if (this.state === 'returned') return done(RETURN);
    const place: Place = { incoming, done, cameBack: incoming.redelivered, key: incoming };
    this.readKey(place);
    this.places.add(place);
    this.workload.setWait(incoming, this.waitInLine);
    const isHead = (this.state === 'open' || this.state === 'probing') && this.lineUp(place);
    if (isHead && this.state === 'open') this.start(place);
  }

  /** Ends the gathering, and returns the heads that came back. Nothing runs yet. */
  sort(): Place[] {
    this.state = 'probing';
    this.putOldestFirst();
    return [...this.places].filter((place) => this.lineUp(place) && place.cameBack);
  }

  open(): void {
    if (this.state !== 'probing') return;
    this.state = 'open';
    for (const line of [...this.lines.values()]) this.start(line.peekFront()!);
  }

  /** Runs a head at once, or once its retry is due. */
  start(place: Place): void {
    const wait = (place.dueAt ?? 0) - this.timers.now;
    if (wait > 0) {
      if (this.state === 'open') place.cancelWait = this.timers.after(wait, () => this.start(place));
      return;
    }
    this.running.add(place);
    this.workload.setWait(place.incoming, undefined);
    place.onCancelled = undefined;
    // A line of messages that end at once must not become a deep recursion.
    const end = (outcome: Outcome): void => queueMicrotask(() => this.end(place, outcome));
    if (place.verdict) end(place.verdict);
    else this.next(place.incoming, end);
  }

  /** Nothing more starts. */
  close(): void {
    if (this.state === 'closed' || this.state === 'returned') return;
    this.state = 'closed';
    for (const { cancelWait } of this.places) cancelWait?.();
  }

  /** Gives all back, and returns their places in order. Call it once nothing runs and nothing more arrives. */
  returnAll(): Place[] {
    this.state = 'returned';
    this.putOldestFirst();
    const left = [...this.places];
    this.places.clear();
    for (const { done, onCancelled } of left) {
      onCancelled?.();
      done(RETURN);
    }
    return left;
  }

  private end(place: Place, outcome: Outcome): void {
    const { incoming, key } = place;
    this.running.delete(place);
    this.workload.setWait(incoming, this.waitInLine);
    place.hasRun = true;
    if (outcome.kind === 'cancelled') this.interrupted();
    else if (outcome.kind === 'retry' || outcome.kind === 'deferred') {
      incoming.becomeCopy(outcome.packet);
      place.dueAt = this.timers.now + outcome.delay;
      if (outcome.kind === 'deferred') place.onCancelled = outcome.onCancelled;
    } else {
      this.places.delete(place);
      this.lines.get(key)!.shift();
      place.done(outcome);
    }
    const head = this.lines.get(key)!.peekFront();
    if (!head) this.lines.delete(key);
    else if (this.state === 'open') this.start(head);
    this.runEnded.notify();
  }

  /** Returns whether it is the head. */
  private lineUp(place: Place): boolean {
    const line = this.lines.get(place.key) ?? new Denque<Place>();
    this.lines.set(place.key, line);
    line.push(place);
    return line.length === 1;
  }

  private putOldestFirst(): void {
    const known = new Map(this.oldest.map((id, index) => [id, index - this.oldest.length]));
    const rank = ({ incoming, cameBack }: Place): number =>
      incoming.delivery.sequence ?? (cameBack ? (known.get(incoming.messageId) ?? 0) : Number.MAX_VALUE);
    this.places = new Set([...this.places].sort((a, b) => rank(a) - rank(b)));
  }

  private readKey(place: Place): void {
    const { incoming } = place;
    let payload: unknown;
    try {
      payload = incoming.decode(incoming.packet.body);
    } catch {
      // The pipeline decodes it again, and reports why it cannot.
      return;
    }
    try {
      place.key = keyOf('orderBy', this.orderBy, payload);
    } catch (error) {
      incoming.payload = payload;
      place.verdict = dead(error);
    }
  }
}
