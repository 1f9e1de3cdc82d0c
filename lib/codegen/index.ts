export { generateCode, type ImportExtension } from './generate.js';
export { loadMessages } from './load-messages.js';
export { applyChanges, planChanges } from './output.js';
export { SchemaError } from './schema.error.js';
export type { SchemaInput } from './sources.js';
