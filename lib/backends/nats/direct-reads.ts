import { Unanswered } from './faults.js';
import type { Received } from './frame-reader.js';
import { RETRY_FOR, RETRY_INTERVAL, type JetStreamApi } from './jetstream-api.js';
import type { Stream } from './names.js';
import { statusOf } from './packets.js';
import type { StoredMessage } from './stored-messages.js';
import type { UpdateLock } from './update-lock.js';

const NOT_FOUND = 404;

/**
 * Reads stored messages as they are, for a client behind a leaf node. The usual answer is in base64, and a leaf cuts its
 * link to the hub when that passes `max_payload`. Any replica may answer, so a read can be a moment behind.
 */
export class DirectReads {
  private readonly allowed = new Set<Stream>();

  constructor(
    private readonly js: JetStreamApi,
    private readonly lock: UpdateLock,
  ) {}

  async read(stream: Stream, request: object): Promise<StoredMessage | undefined> {
    const { api, requests, socket } = this.js;
    for (const deadline = performance.now() + RETRY_FOR; ; await socket.sleep(RETRY_INTERVAL)) {
      if (!this.allowed.has(stream) && !(await this.allow(stream))) return undefined;
      try {
        return parse(await requests.sendRaw(`${api}DIRECT.GET.${stream}`, JSON.stringify(request)));
      } catch (error) {
        if (!(error instanceof Unanswered) || performance.now() > deadline) throw error;
        this.allowed.delete(stream);
      }
    }
  }

  /** Resolves to whether the stream exists. */
  private async allow(stream: Stream): Promise<boolean> {
    const info = await this.js.streamInfo(stream);
    if (!info) return false;
    if (!info.config.allow_direct) await this.lock.run(() => this.update(stream));
    this.allowed.add(stream);
    return true;
  }

  private async update(stream: Stream): Promise<void> {
    const { config } = (await this.js.streamInfo(stream)) ?? {};
    if (config?.allow_direct === false)
      await this.js.call(`STREAM.UPDATE.${stream}`, { ...config, allow_direct: true });
  }
}

function parse(answer: Received): StoredMessage | undefined {
  const { headers, body } = answer;
  const status = statusOf(answer);
  if (status === NOT_FOUND) return undefined;
  if (status !== undefined) throw new Error(`JetStream refused a read: ${headers.split('\r\n')[0]}`);
  // The server's own headers come last.
  const header = (name: string): string => headers.split(`\r\n${name}: `).at(-1)!.split('\r\n')[0]!;
  return {
    seq: Number(header('Nats-Sequence')),
    time: header('Nats-Time-Stamp'),
    hdrs: Buffer.from(headers).toString('base64'),
    data: body.toString('base64'),
  };
}
