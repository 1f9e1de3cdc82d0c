import type * as Api from '@opentelemetry/api';
import type { Packet, Queue } from '../../transport/connection.js';
import type { OutboxStats } from '../../transport/outbox.js';
import { queueName } from '../../transport/queue-name.js';
import { captureScope } from '../../util/async-scope.js';
import { errorText, readSafely } from '../../util/error-text.js';
import { queuesOf, type Binding } from '../../bus/worker/binding.js';
import type { Incoming } from '../../bus/worker/incoming.js';
import type { Attachment } from '../../bus/worker/hooks.js';
import { onDead, type Step } from '../../bus/worker/step.js';
import { RequeueMessage } from '../../errors.js';
import type { Feature } from '../../bus/feature.js';
import type { Publication, SendStep } from '../../bus/publish/outgoing.js';
import { observeOutbox, observeQueues, type StatsOf } from './gauges.js';

const SCOPE = 'nestjs-protobunny';
const SECONDS = [0.005, 0.01, 0.025, 0.05, 0.075, 0.1, 0.25, 0.5, 0.75, 1, 2.5, 5, 7.5, 10];

interface Operation {
  readonly name: 'send' | 'process';
  readonly kind: Api.SpanKind;
  readonly count: Api.Counter;
  readonly duration: Api.Histogram;
}

interface Measurement {
  /** Has the span as its current one. */
  readonly context: Api.Context;
  fail(error: unknown): void;
  end(): void;
}

/** Spans and metrics by OpenTelemetry's messaging conventions. The trace travels in the message's headers. */
export class Telemetry implements Feature {
  private readonly tracer: Api.Tracer;
  private readonly meter: Api.Meter;
  /** Those that the app works on or has sent a task or a job to, by name. */
  private readonly queues = new Map<string, Queue>();
  private readonly sending: Operation;
  private readonly processing: Operation;
  private readonly failures: Api.Counter;

  constructor(
    private readonly api: typeof Api,
    private readonly system: string,
  ) {
    const meter = (this.meter = api.metrics.getMeter(SCOPE));
    const counter = (name: string, description: string): Api.Counter =>
      meter.createCounter(name, { unit: '{message}', description });
    const histogram = (name: string, description: string): Api.Histogram =>
      meter.createHistogram(name, { unit: 's', description, advice: { explicitBucketBoundaries: SECONDS } });
    this.tracer = api.trace.getTracer(SCOPE);
    this.sending = {
      name: 'send',
      kind: api.SpanKind.PRODUCER,
      count: counter('messaging.client.sent.messages', 'Messages that the app tried to send'),
      duration: histogram('messaging.client.operation.duration', 'Time until the broker confirmed a message'),
    };
    this.processing = {
      name: 'process',
      kind: api.SpanKind.CONSUMER,
      count: counter('messaging.client.consumed.messages', 'Runs of a handler'),
      duration: histogram('messaging.process.duration', 'Time that a handler ran'),
    };
    this.failures = counter('protobunny.failed.messages', 'Messages that failed for good');
  }

  readonly sendStep: SendStep = (next) => async (outgoing) => {
    const { context, propagation } = this.api;
    const { topic, routing, packet } = outgoing;
    if ((routing.kind === 'task' || routing.kind === 'job') && !this.queues.has(topic))
      this.queues.set(topic, { topic });
    const details = { ...identify(packet), 'messaging.message.body.size': packet.body.length };
    const sending = this.begin(this.sending, this.describe(destinationOf(outgoing)), details, context.active());
    const headers = { ...packet.headers };
    propagation.inject(sending.context, headers);
    try {
      await next({ ...outgoing, packet: { ...packet, headers } });
    } catch (error) {
      sending.fail(error);
      throw error;
    } finally {
      sending.end();
    }
  };

  attach(binding: Binding): Attachment {
    for (const queue of queuesOf(binding)) this.queues.set(queueName(queue), queue);
    return { onArrival: this.followTrace(binding), onAttempt: this.measureRun(binding) };
  }

  private followTrace(binding: Binding): Step {
    const countFailures = onDead((incoming, { error }) => {
      this.failures.add(1, { ...this.describeSource(binding, incoming.topic), 'error.type': typeOfError(error) });
    });
    return (next) =>
      countFailures((incoming, done) => {
        // The FAILURE result of a message that never runs still belongs to its trace.
        incoming.scope = this.api.context.with(this.senderOf(incoming), captureScope);
        next(incoming, done);
      });
  }

  private measureRun(binding: Binding): Step {
    return (next) => (incoming, done) => {
      const details = {
        ...identify(incoming.run!.context!),
        'protobunny.handler': binding.name,
        'protobunny.attempt': incoming.attempt,
      };
      const run = this.begin(
        this.processing,
        this.describeSource(binding, incoming.topic),
        details,
        this.senderOf(incoming),
      );
      this.api.context.with(run.context, () =>
        next(incoming, (outcome) => {
          if (outcome.kind === 'dead') run.fail(outcome.error);
          run.end();
          done(outcome);
        }),
      );
    };
  }

  watchOutbox(connection: string, stats: () => OutboxStats | undefined): void {
    observeOutbox(this.meter, { 'messaging.system': this.system, 'protobunny.connection': connection }, stats);
  }

  watchQueues(connection: string, statsOf: StatsOf): void {
    const attributesOf = (queue: Queue): Api.Attributes => ({
      ...this.describeQueue(queue),
      'protobunny.connection': connection,
    });
    observeQueues(this.meter, () => [...this.queues.values()], attributesOf, statsOf);
  }

  private senderOf({ packet }: Incoming): Api.Context {
    return this.api.propagation.extract(this.api.ROOT_CONTEXT, packet.headers ?? {});
  }

  private begin(
    { name, kind, count, duration }: Operation,
    place: Api.Attributes,
    details: Api.Attributes,
    parent: Api.Context,
  ): Measurement {
    const series: Api.Attributes = { ...place, 'messaging.operation.name': name, 'messaging.operation.type': name };
    const title = [name, place['messaging.destination.name']].filter(Boolean).join(' ');
    const span = this.tracer.startSpan(title, { kind, attributes: { ...series, ...details } }, parent);
    const started = performance.now();
    return {
      context: this.api.trace.setSpan(parent, span),
      fail: (error) => {
        if (readSafely(() => error instanceof RequeueMessage, false)) return;
        span.setAttribute('error.type', (series['error.type'] = typeOfError(error)));
        span.setStatus({ code: this.api.SpanStatusCode.ERROR, message: errorText(error) });
      },
      end: () => {
        count.add(1, series);
        duration.record((performance.now() - started) / 1000, series);
        span.end();
      },
    };
  }

  /** A routing key is anything that a sender likes, so plain AMQP is told by its exchange. */
  private describeSource({ source }: Binding, topic: string): Api.Attributes {
    if ('exchange' in source) return this.describe(source.exchange);
    return this.describeQueue({ topic, group: 'pattern' in source ? undefined : source[0]?.group });
  }

  private describeQueue({ topic, group }: Queue): Api.Attributes {
    return { ...this.describe(topic), ...(group !== undefined && { 'messaging.consumer.group.name': group }) };
  }

  private describe(destination: string | undefined): Api.Attributes {
    const place = destination
      ? { 'messaging.destination.name': destination }
      : { 'messaging.destination.temporary': true };
    return { 'messaging.system': this.system, ...place };
  }
}

function identify({ messageId, correlationId }: Pick<Packet, 'messageId' | 'correlationId'>): Api.Attributes {
  return { 'messaging.message.id': messageId, 'messaging.message.conversation_id': correlationId };
}

/** A private reply topic gets no name, as each one would be a new metric series. */
function destinationOf({ topic, routing }: Publication): string | undefined {
  if (routing.kind === 'raw') return routing.target.exchange;
  return routing.kind === 'reply' ? undefined : topic;
}

function typeOfError(error: unknown): string {
  const name = readSafely((): unknown => typeof error === 'object' && error?.constructor.name, undefined);
  return typeof name === 'string' && name !== '' ? name : '_OTHER';
}
