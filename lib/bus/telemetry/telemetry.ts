import type * as Api from '@opentelemetry/api';
import type { Packet } from '../../transports/transport.js';
import type { Answerer, Binding, Handler } from '../consume/binding.js';
import type { Job } from '../consume/job.js';
import { RequeueMessage } from '../errors.js';
import { errorText } from '../text.js';

const SCOPE = 'nestjs-protobunny';
const SECONDS = [0.005, 0.01, 0.025, 0.05, 0.075, 0.1, 0.25, 0.5, 0.75, 1, 2.5, 5, 7.5, 10];

interface Operation {
  readonly name: 'send' | 'process';
  readonly kind: Api.SpanKind;
  readonly count: Api.Counter;
  readonly duration: Api.Histogram;
}

/** Spans and metrics by OpenTelemetry's messaging conventions. The trace travels in the message's headers. */
export class Telemetry {
  private readonly tracer: Api.Tracer;
  private readonly sending: Operation;
  private readonly processing: Operation;
  private readonly failures: Api.Counter;

  constructor(
    private readonly api: typeof Api,
    private readonly system: string,
  ) {
    const meter = api.metrics.getMeter(SCOPE);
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

  /** A private reply topic has no `destination`, as each would be a new series. */
  send<T>(destination: string | undefined, packet: Packet, send: (traced: Packet) => Promise<T>): Promise<T> {
    const { context, propagation } = this.api;
    const details = { ...identify(packet), 'messaging.message.body.size': packet.body.length };
    return this.measure(this.sending, this.describe(destination), details, context.active(), (inSpan) => {
      const headers = { ...packet.headers };
      propagation.inject(inSpan, headers);
      return send({ ...packet, headers });
    });
  }

  /** The binding, with its handler run in a span and its answers sent from that span. */
  instrument(binding: Binding): Binding {
    const { context, propagation, ROOT_CONTEXT } = this.api;
    const runs = new WeakMap<object, Api.Context>();
    const handler: Handler = (payload, received) => {
      const parent = propagation.extract(ROOT_CONTEXT, received.headers);
      const details = {
        ...identify(received),
        'protobunny.handler': binding.name,
        'protobunny.attempt': received.attempt,
      };
      return this.measure(this.processing, this.describeSource(binding, received.topic), details, parent, (inSpan) => {
        if (typeof payload === 'object' && payload !== null) runs.set(payload, inSpan);
        return context.with(inSpan, binding.handler, undefined, payload, received);
      });
    };
    const within = <T>({ payload, packet }: Job, answer: () => T): T =>
      context.with(runs.get(payload as object) ?? propagation.extract(ROOT_CONTEXT, packet.headers ?? {}), answer);
    const plain = binding.answerer;
    const answerer: Answerer | undefined = plain && {
      succeeded: (job, value) => within(job, () => plain.succeeded(job, value)),
      failed: (job, error) => within(job, () => plain.failed(job, error)),
      progress: async (job, value) => plain.progress?.(job, value),
    };
    return { ...binding, handler, answerer };
  }

  failed(binding: Binding, topic: string, error: unknown): void {
    this.failures.add(1, { ...this.describeSource(binding, topic), 'error.type': typeOfError(error) });
  }

  private async measure<T>(
    { name, kind, count, duration }: Operation,
    place: Api.Attributes,
    details: Api.Attributes,
    parent: Api.Context,
    work: (inSpan: Api.Context) => T | Promise<T>,
  ): Promise<T> {
    const series: Api.Attributes = { ...place, 'messaging.operation.name': name, 'messaging.operation.type': name };
    const title = [name, place['messaging.destination.name']].filter(Boolean).join(' ');
    const span = this.tracer.startSpan(title, { kind, attributes: { ...series, ...details } }, parent);
    const started = performance.now();
    try {
      return await work(this.api.trace.setSpan(parent, span));
    } catch (error) {
      if (!(error instanceof RequeueMessage)) {
        span.setAttribute('error.type', (series['error.type'] = typeOfError(error)));
        span.setStatus({ code: this.api.SpanStatusCode.ERROR, message: errorText(error) });
      }
      throw error;
    } finally {
      count.add(1, series);
      duration.record((performance.now() - started) / 1000, series);
      span.end();
    }
  }

  /** A routing key is anything that a sender likes, so plain AMQP is told by its exchange. */
  private describeSource({ source }: Binding, topic: string): Api.Attributes {
    if ('exchange' in source) return this.describe(source.exchange);
    const group = 'pattern' in source ? undefined : source[0]?.group;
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

function typeOfError(error: unknown): string {
  return typeof error === 'object' && error !== null && error.constructor?.name ? error.constructor.name : '_OTHER';
}
