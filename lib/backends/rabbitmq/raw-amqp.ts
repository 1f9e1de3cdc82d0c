import type { Channel, Options } from 'amqplib';
import { bodyOf } from '../../transport/kit/body-of.js';
import { BrokerFault } from '../../transport/broker-fault.js';
import type { RabbitmqOptions } from '../built-in-settings.js';
import type { Intake, Packet, RawAmqp, RawOutcome, RawSend, RawSource, Receiver } from '../../transport/connection.js';
import type { ChannelPool } from './channel-pool.js';
import { ConfirmedChannel } from './confirmed-channel.js';
import type { Consumers } from './consumers.js';
import { codeOf, ignoreForbidden, isClash, isForbidden, NOT_FOUND } from './faults.js';
import { propertiesOf } from './packets.js';
import { CLASSIC, QUORUM } from './queue-types.js';
import type { Sockets } from './sockets.js';
import type { Topology } from './topology.js';

const REPLY_PREFETCH = 256;

export class RabbitmqRawAmqp implements RawAmqp {
  /** One for each exchange: a missing exchange closes the channel, and fails everything in flight on it. */
  private readonly channels = new Map<string, ConfirmedChannel>();
  private replyQueue: Promise<string> | undefined;

  constructor(
    private readonly sockets: Sockets,
    private readonly pool: ChannelPool,
    private readonly consumers: Consumers,
    private readonly topology: Topology,
    private readonly options: RabbitmqOptions,
  ) {}

  publish({ exchange, key, persistent, expiration }: RawSend, packet: Packet): Promise<RawOutcome> {
    return new Promise((resolve, reject) => {
      const { replyTo, contentType } = packet;
      const properties = { ...propertiesOf(packet, persistent, true), replyTo, contentType, expiration };
      // amqppy sets this on all but binary messages.
      if (contentType !== 'application/octet-stream') properties.contentEncoding = 'utf-8';
      const done = (outcome?: Error | 'unrouted'): void => {
        if (outcome === undefined || outcome === 'unrouted') resolve(outcome ?? 'routed');
        else if (codeOf(outcome) === NOT_FOUND) resolve('no-exchange');
        else reject(outcome);
      };
      this.channelFor(exchange).send({ exchange, key, body: bodyOf(packet), properties, done });
    });
  }

  async consume(source: RawSource, prefetch: number, receiver: Receiver): Promise<Intake> {
    const { exchange, key } = source;
    if (!(await this.pool.hasExchange(exchange))) {
      await this.pool.run((channel) => channel.assertExchange(exchange, 'topic', { durable: true, autoDelete: true }));
    }
    const queue = await this.queueFor(source);
    const isDurable = source.queue !== undefined && source.durable === true;
    const clash = isDurable ? await this.clashWithQuorum(queue) : undefined;
    if (clash) refuseTransient(queue, clash);
    await this.pool.run((channel) => channel.bindQueue(queue, exchange, key));
    // A guard does no harm to a quorum queue, so any queue that is not as we declare them gets one.
    if (clash) await this.topology.guards.declare(queue, [[exchange, key]]).catch(ignoreForbidden);
    return this.consumers.consume({ queue, prefetch, receiver, mayBeQuorum: isDurable });
  }

  async openReplies(receiver: Receiver): Promise<Intake> {
    const queue = await (this.replyQueue = this.pool.run(declarePrivateQueue));
    return this.consumers.consume({ queue, prefetch: REPLY_PREFETCH, receiver });
  }

  async request(target: RawSend, packet: Packet): Promise<RawOutcome> {
    const { exchange } = target;
    const replyTo = await this.replyQueue;
    if (replyTo === undefined) throw new Error('the reply queue is not open');
    // Every time, because a binding is gone without notice when its exchange is deleted.
    const bind = (channel: Channel): Promise<unknown> => channel.bindQueue(replyTo, exchange, replyTo);
    if (exchange !== '' && !(await this.pool.find(bind))) return 'no-exchange';
    return this.publish(target, { ...packet, replyTo });
  }

  private async queueFor({ queue, durable = false }: RawSource): Promise<string> {
    if (queue === undefined) return this.pool.run(declarePrivateQueue);
    if (!(await this.pool.findQueue(queue))) await this.declare(queue, durable);
    return queue;
  }

  /** The broker shows how a queue differs from ours only in its refusal. */
  private async clashWithQuorum(queue: string): Promise<Error | undefined> {
    try {
      await this.pool.run((channel) => channel.assertQueue(queue, { arguments: QUORUM }));
    } catch (error) {
      if (isClash(error)) return error as Error;
      // A user who may only consume another's queue takes it as it is.
      if (!isForbidden(error)) throw error;
    }
    return undefined;
  }

  private async declare(queue: string, durable: boolean): Promise<void> {
    const as = (options: Options.AssertQueue) => (channel: Channel) => channel.assertQueue(queue, options);
    if (durable) {
      if (this.options.queueType === 'classic') return void (await this.pool.run(as({ arguments: CLASSIC })));
      await this.pool.run(as({ arguments: QUORUM }));
      return this.topology.newQueues.noteAndSave();
    }
    // A broker may be set to refuse amqppy's kind of queue: shared, but not durable.
    if (await this.sockets.tryApart(as({ durable, autoDelete: true }))) return;
    // A virtual host's default type may be quorum, which cannot delete itself.
    await this.pool.run(as({ durable: true, autoDelete: true, arguments: CLASSIC }));
  }

  private channelFor(exchange: string): ConfirmedChannel {
    let channel = this.channels.get(exchange);
    if (!channel) this.channels.set(exchange, (channel = new ConfirmedChannel(this.sockets)));
    return channel;
  }
}

/** The broker compares these two flags before the arguments. */
function refuseTransient(queue: string, clash: Error): void {
  if (!/inequivalent arg '(durable|auto_delete)'/.test(clash.message)) return;
  throw new BrokerFault(
    `The queue ${queue} should be durable, but exists as one that is deleted with its last consumer or at a restart. ` +
      'Drain it, stop its consumers and delete it. Or name another queue, or set durable: false.',
  );
}

async function declarePrivateQueue(channel: Channel): Promise<string> {
  return (await channel.assertQueue('', { exclusive: true, autoDelete: true, durable: false })).queue;
}
