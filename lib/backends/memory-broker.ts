/** Where a broker keeps its state. The ESM and the CommonJS build share the symbol, and so can share a broker. */
export const STATE = Symbol.for('nestjs-protobunny.memory-state');

/** A broker inside the process. Apps that are given the same one, as `memory.broker`, can talk to each other. */
export class MemoryBroker {
  // Keeps any other object from passing for one.
  declare private readonly brand: never;

  constructor() {
    // Filled on first use, so that an app on another backend need not load this one.
    Object.defineProperty(this, STATE, { value: {} });
  }
}

export function isMemoryBroker(value: unknown): value is MemoryBroker {
  return typeof value === 'object' && value !== null && STATE in value;
}
