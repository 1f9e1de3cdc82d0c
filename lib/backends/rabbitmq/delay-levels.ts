import type { Channel } from 'amqplib';
import type { Log } from '../../transport/connection.js';
import type { ChannelPool } from './channel-pool.js';
import { exchangeBelow, HANDS_ON_SAFELY, HOLD_HEADER, levelName } from './delays.js';
import { KEEP_EXPIRES_OFF } from './faults.js';
import type { TtlQueues } from './ttl-queues.js';

const TRUST_FOR = 1_000;

/** Keeps the delay queues declared. A policy may remove one at any time, and packets would then skip it and be early. */
export class DelayLevels {
  private checks: Promise<void>[] = [];
  /** `Infinity` while the first of a round of checks is under way. */
  private checkedAt = -Infinity;
  private readonly declared = new Set<number>();

  constructor(
    private readonly pool: ChannelPool,
    private readonly ttlQueues: TtlQueues,
    private readonly log: Log,
  ) {}

  get inUse(): number[] {
    return [...this.declared];
  }

  async declareUpTo(top: number): Promise<void> {
    if (performance.now() - this.checkedAt > TRUST_FOR) this.checks = [];
    if (this.checks.length === 0) this.checkedAt = Infinity;
    const { checks } = this;
    while (checks.length <= top) checks.push(this.declare(checks.length));
    try {
      await Promise.all(checks.slice(0, top + 1));
      this.checkedAt = Math.min(this.checkedAt, performance.now());
    } catch (error) {
      this.checks = [];
      throw error;
    }
  }

  /** For when the broker has shown that something we declared is gone. */
  forget(): void {
    this.checks = [];
    this.declared.clear();
  }

  private async declare(level: number): Promise<void> {
    const name = levelName(level);
    if (this.declared.has(level)) {
      if (await this.pool.findQueue(name)) return;
      this.declared.delete(level);
      this.log.error(`RabbitMQ has removed ${name}, with any delayed tasks and retries in it. ${KEEP_EXPIRES_OFF}`);
    }
    await this.ttlQueues.declare(name, (channel) => declareDelayLevel(channel, level));
    this.declared.add(level);
  }
}

async function declareDelayLevel(channel: Channel, level: number): Promise<void> {
  const [name, below] = [levelName(level), exchangeBelow(level)];
  await channel.assertExchange(name, 'headers', { alternateExchange: below });
  await channel.assertQueue(name, {
    // The broker rounds arrival times down to the millisecond, which could make a packet early.
    messageTtl: 2 ** level + 1,
    deadLetterExchange: below,
    arguments: HANDS_ON_SAFELY,
  });
  await channel.bindQueue(name, name, '', { 'x-match': 'all', [HOLD_HEADER + 2 ** level]: true });
}
