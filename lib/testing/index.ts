export { createHarness, type HarnessOptions, type HttpHarnessOptions } from './create-harness.js';
export type { ProtobunnyHarness } from './harness.js';
export type { Failure } from './recorder.js';
export type { SettleOptions } from './virtual-clock.js';
