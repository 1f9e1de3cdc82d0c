import type { ConfirmChannel, Message, Options } from 'amqplib';
import { BrokerFault } from '../broker-fault.js';
import { explainRefusal } from './faults.js';
import type { Sockets } from './sockets.js';

export interface Outgoing {
  readonly exchange: string;
  readonly key: string;
  readonly body: Buffer;
  readonly properties: Options.Publish;
  /** Called once: `unrouted` means that a mandatory message found no queue. */
  done(outcome?: Error | 'unrouted'): void;
}

/** Sends in order and reports each message's fate. Opens a new channel when the broker closes one over a message. */
export class ConfirmedChannel {
  private channel: ConfirmChannel | undefined;
  private refusal: Error | undefined;
  private backlog: Outgoing[] | undefined;
  /** The broker returns a message just before confirming it, and without its sequence number. */
  private readonly returned = new Map<string, number>();

  constructor(
    private readonly sockets: Sockets,
    private readonly onRefusal: () => void,
  ) {}

  async open(): Promise<void> {
    const channel = await this.sockets.publishing.createConfirmChannel();
    channel.on('return', ({ fields, properties }: Message) => {
      const key = identify(fields.exchange, fields.routingKey, properties.messageId as string);
      this.returned.set(key, (this.returned.get(key) ?? 0) + 1);
    });
    channel.on('ack', this.sockets.noteConfirm);
    channel.on('error', (error) => {
      this.refusal = explainRefusal(error);
      this.onRefusal();
    });
    channel.on('close', () => {
      this.channel = undefined;
      this.returned.clear();
    });
    this.channel = channel;
    this.refusal = undefined;
  }

  send(message: Outgoing): void {
    if (this.backlog) return void this.backlog.push(message);
    if (!this.channel) return void this.reopen([message]);
    try {
      this.channel.publish(message.exchange, message.key, message.body, message.properties, (error) => {
        // A lost connection names its cause only after it has failed the confirms.
        if (error) queueMicrotask(() => message.done(this.whyUnconfirmed(message)));
        else message.done(this.returned.size > 0 && this.takeReturn(message) ? 'unrouted' : undefined);
      });
    } catch (error) {
      const tooLarge = (error as Error).name === 'RangeError';
      message.done(tooLarge ? new BrokerFault(HEADERS_TOO_LARGE, { cause: error }) : (error as Error));
    }
  }

  private async reopen(backlog: Outgoing[]): Promise<void> {
    this.backlog = backlog;
    try {
      await this.open();
    } catch (error) {
      this.backlog = undefined;
      for (const message of backlog) message.done(this.sockets.failure ?? (error as Error));
      return;
    }
    this.backlog = undefined;
    for (const message of backlog) this.send(message);
  }

  private takeReturn({ exchange, key, properties }: Outgoing): boolean {
    const id = identify(exchange, key, properties.messageId!);
    const count = this.returned.get(id);
    if (count === undefined) return false;
    if (count > 1) this.returned.set(id, count - 1);
    else this.returned.delete(id);
    return true;
  }

  private whyUnconfirmed({ key }: Outgoing): Error {
    return (
      this.sockets.failure ??
      this.refusal ??
      new Error(
        `RabbitMQ did not store a message for ${key}. Check that its queues are up and below their length limit.`,
      )
    );
  }
}

const HEADERS_TOO_LARGE = 'The headers exceed the 64 KiB that amqplib can send. Move the data into the message.';

function identify(exchange: string, key: string, messageId: string): string {
  return `${exchange}\n${key}\n${messageId}`;
}
