import type { AppBus } from '../../features/index.js';
import { errorText } from '../../util/error-text.js';
import type { DeclaredSchedules } from './protocol.js';

const SHOWN = 50;
const PERIOD = 5_000;
/** A slow listing is made less often, so that it takes only a part of the app's time. */
const REST_FACTOR = 10;

/** The schedules in the apps' code that tick soonest. They are listed beside the counts, and never hold those up. */
export class ScheduleList {
  state: DeclaredSchedules = { soonest: [], total: 0 };
  private listedAt = -Infinity;
  private restsUntil = 0;

  constructor(private readonly bus: AppBus) {}

  /** Never rejects. */
  async refresh(): Promise<void> {
    const startedAt = performance.now();
    const hasTicked = this.state.soonest.some(({ nextTick }) => nextTick <= Date.now());
    if (startedAt < this.restsUntil || (!hasTicked && startedAt < this.listedAt + PERIOD)) return;
    // Without the store, the list would lack the schedules of other replicas.
    if (this.bus.store.link?.isConnected === false) {
      if (this.state.total > 0) this.state = { ...this.state, problem: 'The store is away.' };
      return;
    }
    this.restsUntil = Infinity;
    try {
      const all = await this.bus.schedules.list();
      this.state = { soonest: all.slice(0, SHOWN), total: all.length };
    } catch (error) {
      this.state = { ...this.state, problem: errorText(error) };
    }
    this.listedAt = performance.now();
    this.restsUntil = this.listedAt + Math.min((this.listedAt - startedAt) * REST_FACTOR, 6 * PERIOD);
  }
}
