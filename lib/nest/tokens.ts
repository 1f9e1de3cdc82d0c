import type { Feature } from '../bus/feature.js';
import type { ProtobunnyOptions } from '../features/index.js';
import type { AppBusParts } from '../features/index.js';
import type { Settings } from '../config/resolve-settings.js';

// Symbol.for, because the ESM and the CommonJS build may both be loaded in one process.
export const TRANSPORT_ID = Symbol.for('nestjs-protobunny.transport');
export const OPTIONS = Symbol.for('nestjs-protobunny.options');
export const OVERRIDES = Symbol.for('nestjs-protobunny.overrides');
export const BUS = Symbol.for('nestjs-protobunny.bus');
export const REGISTRATION = Symbol.for('nestjs-protobunny.registration');

export const DEFAULT_CONNECTION = 'default';

/** One call of `forRoot` or `forRootAsync`. It is known before the options are. */
export interface Registration {
  readonly name: string;
}

/** What the test harness swaps in. */
export interface Overrides {
  readonly adjust?: (options: ProtobunnyOptions, name: string) => ProtobunnyOptions;
  /** Removes the capabilities from memory that the app's own backend lacks. */
  readonly restrict?: (settings: Settings, name: string) => Settings;
  readonly observers?: readonly Feature[];
  readonly transactionsOf?: (name: string) => AppBusParts['transactions'];
}
