import type { ConsumerConfig, ConsumerInfo } from '@nats-io/jetstream';
import { BrokerFault } from '../../transport/broker-fault.js';
import { explainConsumerLimit } from './account.js';
import { Code, Refusal, refusedWith } from './faults.js';
import type { JetStream } from './jetstream.js';
import { GROUPS, HELD, nanos, STATE, TASKS, type Place } from './names.js';
import { pushConfig } from './python/push-config.js';

const ATTEMPTS = 4;
const MAX_WAITING_PULLS = 2048;
const PRESENCE_LINGER = 60_000;

/** A consumer on the server. */
export interface Durable {
  readonly place: Place;
  readonly info: ConsumerInfo;
  /** The stream keeps what was acked, as Python's does, so each message must be deleted as well. */
  readonly keepsAcked: boolean;
}

/** Adopts the consumer, or creates it. With `push`, it is the kind that Python can share. */
export async function declareDurable(js: JetStream, place: Place, push = false): Promise<Durable> {
  for (let attempt = 1; ; attempt++) {
    try {
      const { config } = await js.declare(place.stream);
      const keepsAcked = config.retention === 'limits';
      if (keepsAcked && place.stream === TASKS) await js.taskConsumers.follow();
      return { place, info: await adoptOrCreate(js, place, push), keepsAcked };
    } catch (error) {
      if (refusedWith(error, Code.tooManyConsumers)) throw await explainConsumerLimit(js, place.stream, error as Error);
      // Another client may have declared it at the same moment, or deleted the stream.
      if (!(error instanceof Refusal) || attempt === ATTEMPTS) throw error;
      js.forget(place.stream);
    }
  }
}

async function adoptOrCreate(js: JetStream, place: Place, push: boolean): Promise<ConsumerInfo> {
  const { lease, log } = js.socket.settings;
  const found = await js.consumerInfo(place);
  if (found) {
    const { config } = found;
    check(place, config);
    const pushes = config.deliver_subject !== undefined;
    if (pushes || !push) {
      const fits = pushes ? config.ack_wait! >= nanos(lease) : config.ack_wait === nanos(lease);
      // The server counts a delayed nak from the ack wait, so changing that would move every delay.
      if (fits || place.stream === STATE || place.stream === HELD) return found;
      return put(js, place, 'update', { ...config, ack_wait: nanos(lease) });
    }
    log.warn(`Replacing the pull consumer ${place.name} with one that Python can share. Running tasks may run again.`);
    await js.deleteConsumer(place);
  }
  return put(js, place, 'create', {
    durable_name: place.name,
    filter_subject: place.subject,
    ack_policy: 'explicit',
    // A new group must not get what an older one has yet to read.
    deliver_policy: place.stream === GROUPS ? 'new' : 'all',
    ...(push ? pushConfig(place, lease) : pullConfig(place, lease)),
  });
}

function pullConfig({ stream }: Place, lease: number): Partial<ConsumerConfig> {
  if (stream !== STATE) return { ack_wait: nanos(lease), max_ack_pending: -1, max_waiting: MAX_WAITING_PULLS };
  return { max_waiting: MAX_WAITING_PULLS, mem_storage: true, inactive_threshold: nanos(PRESENCE_LINGER) };
}

function put(js: JetStream, place: Place, action: string, config: Partial<ConsumerConfig>): Promise<ConsumerInfo> {
  return js.call(`CONSUMER.DURABLE.CREATE.${place.stream}.${place.name}`, {
    stream_name: place.stream,
    action,
    config,
  });
}

function check({ name, subject }: Place, config: ConsumerConfig): void {
  const clash = (problem: string, fix = 'Delete it, so that it can be declared anew'): never => {
    throw new BrokerFault(`NATS already has the consumer ${name}, and it ${problem}. ${fix}.`);
  };
  if (config.filter_subject !== subject) {
    clash(`does not read ${subject}`, 'Topics that differ only in . and _ share a name: rename one, or delete it');
  }
  if (config.ack_policy !== 'explicit') clash('does not take an ack for each message');
  if (config.max_deliver !== undefined && config.max_deliver > 0) clash('gives up on a message after max_deliver');
  if (config.deliver_subject !== undefined && !config.deliver_group) clash('pushes without a deliver group');
}
