import type { Timers } from '../../util/timers.js';
import type { Directory } from '../../store/directory.js';
import type { Pauses } from '../../features/pause/pauses.js';
import type { RateBacklogs } from '../../features/rate-limit/rate-backlog.js';
import type { SharedStore } from '../link/shared-store.js';
import type { Instrument } from '../instrument.js';
import type { Link } from '../link/link.js';
import type { Settings } from '../../config/resolve-settings.js';
import type { Quarantine } from '../../features/poison/quarantine.js';
import type { Settlements } from './settlements.js';
import type { TimeSlice } from './time-slice.js';

/** The parts of a bus that all its subscriptions share. */
export interface Services {
  readonly settings: Settings;
  readonly link: Link;
  readonly quarantine: Quarantine;
  readonly settlements: Settlements;
  readonly slice: TimeSlice;
  readonly timers: Timers;
  readonly store: SharedStore;
  readonly pauses: Pauses;
  readonly backlogs: RateBacklogs;
  /** The names of groups' queues, where the store is not the broker. RabbitMQ cannot list them. */
  readonly groups: Directory<true> | undefined;
  readonly instruments: readonly Instrument[];
}
