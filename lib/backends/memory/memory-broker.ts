import { BrokerState } from './broker-state.js';

const STORE = Symbol.for('nestjs-protobunny.memory-store');

/** A broker inside the process. Apps that are given the same one, as `memory.broker`, can talk to each other. */
export class MemoryBroker {
  // Keeps any other object from passing for one.
  declare private readonly brand: never;

  constructor() {
    Object.defineProperty(this, STORE, { value: new BrokerState() });
  }
}

export function isMemoryBroker(value: unknown): value is MemoryBroker {
  return typeof value === 'object' && value !== null && STORE in value;
}

export function stateOf(broker: MemoryBroker): BrokerState {
  return Reflect.get(broker, STORE) as BrokerState;
}
