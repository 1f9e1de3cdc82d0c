import type { ConsumerInfo, StreamInfo } from '@nats-io/jetstream';
import { isBrokerFault } from '../../transport/broker-fault.js';
import { refuseRisks, RiskFault } from '../../transport/risks.js';
import { Code, Refusal, refusedWith } from './faults.js';
import type { JetStreamApi } from './jetstream-api.js';
import { GROUPS, STATE, STREAM_NAMES, type Place, type Stream } from './names.js';
import { isOnCluster, placementRisk } from './risks.js';
import { DEFAULT_REPLICAS } from './streams.js';
import type { UpdateLock } from './update-lock.js';

const MAX_RAISE_INTERVAL = 10_000;
/** A large stream takes longer, and the server goes on copying it. */
const WAIT_FOR_COPIES = 8_000;
const COPY_POLL = 100;

/** Gives the streams of a cluster the replicas that they lack. The server copies their messages and consumers. */
export class Replicas {
  /** Runs once this connection has raised the groups' stream. */
  onGroupsRaised: (() => void) | undefined;
  private readonly wanted: number;
  private readonly raising = new Map<Stream, Promise<Error | undefined>>();
  private isStarted = false;

  constructor(
    private readonly js: JetStreamApi,
    private readonly lock: UpdateLock,
  ) {
    this.wanted = js.socket.settings.nats.replicas ?? DEFAULT_REPLICAS;
  }

  /** Resolves once a stream that is about to be used has its replicas. Refuses one that cannot get three. */
  async ensure(info: StreamInfo): Promise<void> {
    const { isReadOnly, acceptRisks } = this.js.socket.settings;
    if (isReadOnly || !isOnCluster(info)) return;
    const { name, num_replicas } = info.config;
    const refusal = this.lacksReplicas(info) ? await this.raise(name as Stream) : undefined;
    if (refusal && num_replicas < DEFAULT_REPLICAS) refuseRisks([placementRisk(name, refusal)], acceptRisks);
    if (this.isStarted) return;
    this.isStarted = true;
    this.raiseAll().catch(() => (this.isStarted = false));
  }

  /** Whether a consumer is on all replicas, or gone. */
  async hasCopies(consumer: Place): Promise<boolean> {
    return this.isCopied(await this.js.consumerInfo(consumer));
  }

  /** Raises every stream, also those that this app never writes to. It retries until all fit or the connection ends. */
  private async raiseAll(): Promise<void> {
    const { socket } = this.js;
    for (; ; await socket.sleep(Math.min(socket.settings.lease, MAX_RAISE_INTERVAL))) {
      const outcomes = await Promise.allSettled(
        STREAM_NAMES.map(async (stream) => {
          const info = await this.js.streamInfo(stream);
          return info && this.lacksReplicas(info) ? this.raise(stream) : undefined;
        }),
      );
      // A denial is not retried: it would not change, and the server logs each attempt.
      const isSettled = (outcome: (typeof outcomes)[number]): boolean =>
        outcome.status === 'fulfilled' ? outcome.value === undefined : isBrokerFault(outcome.reason);
      if (outcomes.every(isSettled)) return;
    }
  }

  private lacksReplicas(info: StreamInfo): boolean {
    return info.config.num_replicas < this.wanted && isOnCluster(info);
  }

  /** Resolves to the server's refusal, if any. */
  private raise(stream: Stream): Promise<Error | undefined> {
    let raising = this.raising.get(stream);
    if (!raising) {
      const update = (): Promise<void> => this.update(stream);
      // The lock lives in the state's stream, so that stream is raised without it.
      raising = (stream === STATE ? update() : this.lock.run(update))
        .then(() => this.waitForCopies(stream), asRefusal)
        .finally(() => this.raising.delete(stream));
      this.raising.set(stream, raising);
    }
    return raising;
  }

  private async update(stream: Stream): Promise<void> {
    const info = await this.js.streamInfo(stream);
    if (!info || !this.lacksReplicas(info)) return;
    await this.js.call(`STREAM.UPDATE.${stream}`, { ...info.config, num_replicas: this.wanted });
    if (stream === GROUPS) this.onGroupsRaised?.();
  }

  private async waitForCopies(stream: Stream): Promise<undefined> {
    for (const deadline = performance.now() + WAIT_FOR_COPIES; performance.now() < deadline;) {
      if (this.isCopied(await this.js.streamInfo(stream))) return;
      await this.js.socket.sleep(COPY_POLL);
    }
  }

  private isCopied(info: StreamInfo | ConsumerInfo | undefined): boolean {
    const followers = info?.cluster?.replicas ?? [];
    return !info || followers.filter(({ current }) => current).length >= this.wanted - 1;
  }
}

function asRefusal(error: Error): Error | undefined {
  if (refusedWith(error, Code.notClustered)) return undefined;
  if (error instanceof Refusal || (isBrokerFault(error) && !(error instanceof RiskFault))) return error;
  throw error;
}
