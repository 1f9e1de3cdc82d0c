import type { ServerResponse } from 'node:http';
import { Refusal } from './responses.js';

const MAX_VIEWERS = 32;
const MAX_UNSENT_BYTES = 1024 * 1024;
/** A stream ends after this time. Its page reconnects, and so must pass the app's guards again. */
const MAX_STREAM_TIME = 60_000;

/** The open pages, each on a stream of server-sent events. */
export class Viewers {
  private readonly streams = new Set<ServerResponse>();

  get size(): number {
    return this.streams.size;
  }

  add(stream: ServerResponse, state: object): void {
    if (this.streams.size >= MAX_VIEWERS) throw new Refusal(503, `${MAX_VIEWERS} browsers are watching already.`);
    if (stream.destroyed) return;
    this.streams.add(stream);
    const timer = setTimeout(() => this.end(stream), MAX_STREAM_TIME).unref();
    stream.on('close', () => {
      clearTimeout(timer);
      this.streams.delete(stream);
    });
    // nginx would otherwise gather the events.
    stream.writeHead(200, { 'Content-Type': 'text/event-stream', 'X-Accel-Buffering': 'no' });
    stream.write(frame('state', state));
  }

  endAll(): void {
    for (const stream of this.streams) this.end(stream);
  }

  private end(stream: ServerResponse): void {
    this.streams.delete(stream);
    // `end` waits for the unsent data, which a page that has fallen behind may never read.
    if (stream.writableLength > 0) stream.destroy();
    else stream.end();
  }

  /** A page that has fallen behind misses events. Each state is complete, so the next one catches it up. */
  send(event: 'state' | 'traffic', data: object): void {
    if (this.streams.size === 0) return;
    const text = frame(event, data);
    for (const stream of this.streams) if (stream.writableLength < MAX_UNSENT_BYTES) stream.write(text);
  }
}

function frame(event: string, data: object): string {
  return `event: ${event}\ndata: ${JSON.stringify(data)}\n\n`;
}
