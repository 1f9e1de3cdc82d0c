import type { MemoryBroker } from './memory/memory-broker.js';
import type { Backend, Log } from './transport.js';

/** The options that only RabbitMQ reads. */
export interface RabbitmqOptions {
  /** `classic` (the default) is what Python declares; `quorum` replicates queues across a cluster. */
  queueType?: 'classic' | 'quorum';
  /** Default true: tasks pass `amq.topic`, as Python's do. With false they are faster, and no logger sees them. */
  mirrorTasks?: boolean;
}

/** The options that only MQTT reads. */
export interface MqttOptions {
  /** A stable id, unique to each replica, lets a restarted worker resume its session and the tasks in it. */
  clientId?: string;
  /** How long the broker keeps a disconnected worker's session, in milliseconds. */
  sessionExpiry?: number;
}

/** The options that only the memory transport reads. */
export interface MemoryOptions {
  /** Hand several apps one broker to let them talk. By default each app has its own. */
  broker?: MemoryBroker;
}

export interface TransportSettings {
  readonly backend: Backend;
  /** Carries the credentials: never put it in a log or an error. */
  readonly url: string;
  readonly driverOptions: Readonly<Record<string, unknown>>;
  readonly prefix: string;
  /** How long a silent worker keeps its tasks, where the broker does not tie them to the connection. */
  readonly lease: number;
  /** Set when Python peers share the broker. */
  readonly pythonPackage: string | undefined;
  readonly rabbitmq: RabbitmqOptions;
  readonly mqtt: MqttOptions;
  readonly memory: MemoryOptions;
  readonly log: Log;
}
