import type { Instrument } from '../bus/instrument.js';
import type { ProtobunnyOptions } from '../bus/options.js';

// Symbol.for, because the ESM and the CommonJS build may both be loaded in one process.
export const TRANSPORT_ID = Symbol.for('nestjs-protobunny.transport');
export const OPTIONS = Symbol.for('nestjs-protobunny.options');
export const OVERRIDES = Symbol.for('nestjs-protobunny.overrides');
export const BUS = Symbol.for('nestjs-protobunny.bus');

/** What the test harness swaps in. */
export interface Overrides {
  readonly adjust?: (options: ProtobunnyOptions) => ProtobunnyOptions;
  readonly recorder?: Instrument;
}
