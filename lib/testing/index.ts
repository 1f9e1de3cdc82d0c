export type { Failure } from '../bus/observer.js';
export { createHarness, type HarnessOptions } from './create-harness.js';
export type { ProtobunnyHarness } from './harness.js';
export type { SettleOptions } from './settle.js';
