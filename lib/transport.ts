// What the author of a transport needs. docs/transports.md is the manual.
export { BrokerFault } from './transports/broker-fault.js';
export type {
  Connection,
  Delays,
  Delivery,
  Inspection,
  Intake,
  Log,
  Packet,
  Queue,
  QueueCounts,
  QueueStats,
  RawAmqp,
  RawOutcome,
  RawSend,
  RawSource,
  Receiver,
  StoredPacket,
} from './transports/connection.js';
export type { Capabilities, ConnectAttempt, TransportDefinition, TransportSettings } from './transports/definition.js';
export { queueName } from './transports/queue-name.js';
export { compilePattern } from './transports/topic-pattern.js';
export { contractTests, type ContractTest } from './transports/contract/contract-tests.js';
export type { ContractTarget } from './transports/contract/fixture.js';
