import type { AppBus } from '../../features/index.js';
import type { Route } from '../../bus/worker/binding.js';
import type { Consumer } from '../../bus/worker/consumer.js';
import { trafficRoute } from '../../bus/worker/traffic-route.js';
import { Feed } from '../../bus/link/feed.js';
import { WithJobs } from '../../features/jobs/logger.js';
import type { Delivery } from '../../transport/connection.js';
import { preview, previewText } from './preview.js';
import type { Traffic } from './protocol.js';

const BATCH_ROWS = 25;
/** Past BATCH_ROWS only a topic's first message gets in, so that a flood does not hide a quiet topic. */
const MAX_BATCH_ROWS = 50;
const MAX_TOPIC_LENGTH = 300;

/** Counts all traffic under the prefix, and decodes only the few messages that a page will show. */
export class TrafficSampler {
  private route: Route;
  private readonly feed: Feed;
  private readonly consumer: Consumer;
  private readonly topics = new Set<string>();
  private batch: Traffic = { seen: 0, rows: [] };

  constructor(private readonly bus: AppBus) {
    const { link, topics, store } = bus;
    const deliver = (delivery: Delivery): void => {
      this.sample(delivery);
      delivery.ack();
    };
    this.route = trafficRoute(topics, topics.known);
    this.feed = new Feed(link, {
      name: 'the dashboard',
      open: (connection, receiver) => connection.listen(topics.under('#'), receiver, true),
      deliver,
    });
    const own = { active: true, open: () => this.listen(), close: () => this.stopListening() };
    const hasJobs = store.holdsJobs && topics.known.some(({ isJob }) => isJob);
    this.consumer = hasJobs ? new WithJobs(own, store.link!, deliver) : own;
  }

  get isListening(): boolean {
    return this.feed.active;
  }

  /** Never rejects: a feed that cannot open now logs why, and tries again. */
  start(): Promise<void> {
    return this.consumer.open(true);
  }

  stop(): Promise<void> {
    return this.consumer.close();
  }

  private async listen(): Promise<void> {
    const { link } = this.bus;
    link.feeds.add(this.feed);
    if (link.isConnected)
      await Promise.allSettled([link.call('The dashboard', 0, (connection) => this.feed.restore(connection))]);
  }

  private async stopListening(): Promise<void> {
    await this.feed.stop();
    this.feed.forget();
  }

  /** An app without `messages` gets to know its types as it uses them. */
  learnTypes(): void {
    this.route = trafficRoute(this.bus.topics, this.bus.topics.known);
  }

  /** What arrived since the last call. */
  take(): Traffic {
    const { batch } = this;
    this.batch = { seen: 0, rows: [] };
    this.topics.clear();
    return batch;
  }

  private sample({ topic, packet }: Delivery): void {
    const decode = this.route.decoderFor(topic);
    if (!decode) return;
    this.batch.seen++;
    const { rows } = this.batch;
    if (rows.length >= (this.topics.has(topic) ? BATCH_ROWS : MAX_BATCH_ROWS)) return;
    this.topics.add(topic);
    const text = preview(packet.body, () => decode(packet.body) as string);
    rows.push({ at: Date.now(), topic: previewText(topic, MAX_TOPIC_LENGTH), text });
  }
}
