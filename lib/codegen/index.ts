export { generateCode, type ImportExtension } from './generate.js';
export { loadMessages } from './load-messages.js';
export { formerTopicNames } from './lock/former-topics.js';
export { LOCK_NAME } from './lock/lock-file.js';
export { planLock, type LockPlan } from './lock/plan-lock.js';
export { applyChanges, planChanges, type Changes } from './output.js';
export { SchemaError } from './schema.error.js';
export type { SchemaInput } from './sources.js';
