import type { Timers } from '../../util/timers.js';
import type { Link } from '../link/link.js';
import type { BusObserver } from '../observer.js';
import type { Publisher } from '../send/publisher.js';
import type { Settings } from '../settings/resolve-settings.js';
import type { Telemetry } from '../telemetry/telemetry.js';
import type { Quarantine } from './quarantine.js';

/** The parts of a bus that all its subscribers share. */
export interface Services {
  readonly settings: Settings;
  readonly link: Link;
  readonly publisher: Publisher;
  readonly quarantine: Quarantine;
  readonly timers: Timers;
  readonly observer: BusObserver | undefined;
  readonly telemetry: Telemetry | undefined;
}
