import type { ConfirmChannel, Message, Options } from 'amqplib';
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

/** The broker answered that at least one queue did not take the message. */
export class Nack extends Error {}

/** Keeps a full queue, which refuses all the time, from costing a channel for each message. */
const MIN_CHANNEL_LIFE = 150;

interface OpenChannel {
  readonly channel: ConfirmChannel;
  readonly openedAt: number;
  /** The broker returns a message just before confirming it, and without its sequence number. */
  readonly returned: Map<string, number>;
  unanswered: number;
  onIdle?: () => void;
  /** Why the broker closed it. */
  refusal?: Error;
}

/** Sends in order and reports each message's fate. Opens a new channel after a close or a nack. */
export class ConfirmedChannel {
  private current: OpenChannel | undefined;
  private backlog: Outgoing[] | undefined;

  constructor(
    private readonly sockets: Sockets,
    private readonly onRefusal?: () => void,
  ) {}

  async open(): Promise<void> {
    const channel = await this.sockets.publishing.createConfirmChannel();
    const open: OpenChannel = { channel, openedAt: performance.now(), returned: new Map(), unanswered: 0 };
    channel.on('return', ({ fields, properties }: Message) => {
      const key = identify(fields.exchange, fields.routingKey, properties.messageId as string);
      open.returned.set(key, (open.returned.get(key) ?? 0) + 1);
    });
    channel.on('ack', this.sockets.noteConfirm);
    channel.on('nack', () => this.replace(open));
    channel.on('error', (error) => {
      open.refusal = explainRefusal(error);
      this.onRefusal?.();
    });
    channel.on('close', () => this.current === open && (this.current = undefined));
    this.current = open;
  }

  send(message: Outgoing): void {
    const open = this.current;
    if (this.backlog) return void this.backlog.push(message);
    if (!open) return void this.reopen([message]);
    try {
      open.channel.publish(message.exchange, message.key, message.body, message.properties, (error) => {
        // A lost connection names its cause only after it has failed the confirms.
        if (error) queueMicrotask(() => message.done(this.whyUnconfirmed(message, open)));
        else message.done(open.returned.size > 0 && takeReturn(open, message) ? 'unrouted' : undefined);
        if (--open.unanswered === 0) open.onIdle?.();
      });
      open.unanswered++;
    } catch (error) {
      message.done(error as Error);
    }
  }

  /** Like `send`, as a promise. Resolves to false if a mandatory message found no queue. */
  publish(message: Omit<Outgoing, 'done'>): Promise<boolean> {
    return new Promise((resolve, reject) =>
      this.send({ ...message, done: (outcome) => (typeof outcome === 'object' ? reject(outcome) : resolve(!outcome)) }),
    );
  }

  /** On 3.10, a channel that first meets a quorum queue while that has no leader refuses its messages for ever. */
  private replace(open: OpenChannel): void {
    if (this.current !== open || this.backlog || performance.now() - open.openedAt < MIN_CHANNEL_LIFE) return;
    const { channel } = open;
    this.current = undefined;
    // Its answer shows that all earlier messages are routed, so later ones cannot overtake them.
    const routed = Promise.allSettled([channel.prefetch(1)]);
    void this.reopen([], routed);
    const idle = new Promise<void>((resolve) => (open.unanswered === 0 ? resolve() : (open.onIdle = resolve)));
    void Promise.allSettled([Promise.all([routed, idle]).then(() => channel.close())]);
  }

  private async reopen(backlog: Outgoing[], after?: Promise<unknown>): Promise<void> {
    this.backlog = backlog;
    try {
      await Promise.all([this.open(), after]);
    } catch (error) {
      this.backlog = undefined;
      for (const message of backlog) message.done(this.sockets.failure ?? (error as Error));
      return;
    }
    this.backlog = undefined;
    for (const message of backlog) this.send(message);
  }

  private whyUnconfirmed({ key }: Outgoing, { refusal }: OpenChannel): Error {
    return (
      this.sockets.failure ??
      refusal ??
      new Nack(
        `RabbitMQ did not store a message for ${key}. Check that its queues are up and below their length limit.`,
      )
    );
  }
}

function takeReturn({ returned }: OpenChannel, { exchange, key, properties }: Outgoing): boolean {
  const id = identify(exchange, key, properties.messageId!);
  const count = returned.get(id);
  if (count === undefined) return false;
  if (count > 1) returned.set(id, count - 1);
  else returned.delete(id);
  return true;
}

function identify(exchange: string, key: string, messageId: string): string {
  return `${exchange}\n${key}\n${messageId}`;
}
