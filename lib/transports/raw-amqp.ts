import type { Intake, Packet, Receiver } from './transport.js';

/** A binding to a named topic exchange. */
export interface RawSource {
  readonly exchange: string;
  readonly key: string;
  /** Shared by all who name it. Without one, the subscription has a queue of its own. */
  readonly queue?: string | undefined;
  /** Whether a named queue that has to be declared outlives its consumers. */
  readonly durable?: boolean | undefined;
}

export interface RawSend {
  /** Empty for the default exchange, which routes by queue name. */
  readonly exchange: string;
  readonly key: string;
  readonly persistent: boolean;
  /** Milliseconds after which a queue may drop it. */
  readonly expiration?: number | undefined;
}

export type RawOutcome = 'routed' | 'unrouted' | 'no-exchange';

/** Plain AMQP, for peers that know nothing of our topics. A delivery's `topic` is its routing key. */
export interface RawAmqp {
  /** Never declares the exchange. */
  publish(target: RawSend, packet: Packet): Promise<RawOutcome>;

  /** Adopts the exchange and the queue where they exist, and else declares them as amqppy does. */
  consume(source: RawSource, prefetch: number, receiver: Receiver): Promise<Intake>;

  /** Opens this connection's one reply queue. */
  openReplies(receiver: Receiver): Promise<Intake>;

  /**
   * Publishes with the reply queue as `replyTo`. It first binds that queue to the exchange under its own name,
   * since amqppy answers there and not on the default exchange.
   */
  request(target: RawSend, packet: Packet): Promise<RawOutcome>;
}
