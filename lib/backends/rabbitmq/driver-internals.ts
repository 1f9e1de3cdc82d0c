// All that this transport uses of amqplib beyond its documented API. Each use falls back to plain behaviour.
import type { Writable } from 'node:stream';
import type { ChannelModel } from 'amqplib';
import { inOneWrite } from '../../transport/kit/in-one-write.js';

interface Internals {
  readonly channelMax?: number;
  readonly stream?: Writable;
  readonly muxer?: { _readIncoming?: () => void };
}

/** amqplib gathers a turn's frames, then makes a system call for each. Corking the socket makes that one call. */
export function coalesceWrites(model: ChannelModel): void {
  const { stream, muxer } = model.connection as Internals;
  const writeFrames = muxer?._readIncoming?.bind(muxer);
  if (!stream || !muxer || !writeFrames) return;
  muxer._readIncoming = () => inOneWrite(stream, writeFrames);
}

/** How many channels the broker and the URL allow on this socket. */
export function channelLimit(model: ChannelModel): number {
  return (model.connection as Internals).channelMax ?? Infinity;
}
