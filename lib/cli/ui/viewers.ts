import type { ServerResponse } from 'node:http';
import { Refusal } from './guard.js';

const MAX_VIEWERS = 32;
const MAX_UNSENT_BYTES = 1024 * 1024;

/** The open pages, each on a stream of server-sent events. */
export class Viewers {
  private readonly streams = new Set<ServerResponse>();

  add(stream: ServerResponse, state: object): void {
    if (this.streams.size >= MAX_VIEWERS) throw new Refusal(503, `${MAX_VIEWERS} pages are open already. Close one.`);
    this.streams.add(stream);
    stream.on('close', () => this.streams.delete(stream));
    stream.writeHead(200, { 'Content-Type': 'text/event-stream' });
    stream.write(`retry: 1000\n${frame('state', state)}`);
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
