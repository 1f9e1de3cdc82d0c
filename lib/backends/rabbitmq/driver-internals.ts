// All that this backend uses of amqplib beyond its documented API.
import type { ChannelModel } from 'amqplib';

/** How many channels the broker and the URL allow on this socket. */
export function channelLimit(model: ChannelModel): number {
  return (model.connection as { channelMax?: number }).channelMax ?? Infinity;
}
