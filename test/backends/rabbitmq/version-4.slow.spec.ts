import { Controller } from '@nestjs/common';
import { connect } from 'amqplib';
import { OnTopic } from 'nestjs-protobunny';
import { Order } from '../../fixtures/generated/shop/index.js';
import { Pack } from '../../fixtures/generated/shop/tasks/index.js';
import { collect, useApps } from '../../support/app.js';
import { BOOT_TIMEOUT, describeBroker, startBroker } from '../../support/brokers/index.js';
import { findCurrentRabbitmq, UNPACK_BROKERS } from '../../support/brokers/newer.js';
import { until } from '../../support/until.js';

const binary = findCurrentRabbitmq();
const whyNot = binary ? undefined : `RabbitMQ 4 is not there. Run: bash ${UNPACK_BROKERS.join(' ')}`;

describeBroker(
  'rabbitmq',
  'RabbitMQ 4',
  () => {
    let broker;
    const apps = useApps(() => ({ url: broker.url }));

    beforeAll(async () => {
      broker = await startBroker('rabbitmq', {
        binary,
        config: ['default_queue_type = quorum', 'deprecated_features.permit.transient_nonexcl_queues = false'],
      });
    }, BOOT_TIMEOUT);
    afterAll(() => broker?.dispose());

    it('gives new groups quorum queues, and still opens a classic one', async () => {
      const queue = (group) => `${apps.prefix}.shop.Order@${group}`;
      const released = await apps.start({ rabbitmq: { queueType: 'classic' } });
      await (await released.bunny.subscribe(Order, () => undefined, { group: 'old' })).unsubscribe();
      await released.bunny.publish(new Order({ id: 'stored' }));

      const { bunny } = await apps.start();
      const old = await collect(bunny, Order, { group: 'old' });
      await collect(bunny, Order, { group: 'new' });
      await until(() => old.includes('stored'));
      const types = await broker.control('list_queues', 'name', 'type');
      for (const line of [`${queue('old')}\tclassic`, `${queue('new')}\tquorum`, `${queue('new')}~suspect\tquorum`]) {
        expect(types).toContain(line);
      }
      expect(apps.logger.lines.warn).toContainEqual(expect.stringContaining(`${queue('old')} is classic`));
    });

    it('makes a dead letter of a task that an adopted queue gives up at its default delivery limit', async () => {
      const { bunny } = await apps.start();
      const queue = bunny.getQueue(Pack);
      const peer = await connect(broker.url);
      const channel = await peer.createChannel();
      await channel.assertQueue(queue.name, { deadLetterExchange: 'protobunny-dlx' });
      await bunny.publish(new Pack({ id: 'a' }));
      await channel.consume(queue.name, (message) => channel.nack(message));
      await until(() => queue.getDeadLetterCount());
      await peer.close();

      const [letter] = await queue.getDeadLetters();
      expect(letter).toMatchObject({ message: { id: 'a' }, reason: expect.stringContaining('delivery limit') });
      expect(letter.failedAt.getFullYear()).toBeGreaterThan(1970);
      const seen = await collect(bunny, Pack);
      await queue.replayDeadLetters();
      await until(() => seen.includes('a'));
    });

    it('keeps a task through more redeliveries than the default limit', async () => {
      const { bunny } = await apps.start();
      await bunny.publish(new Pack({ id: 'a' }));
      const peer = await connect(broker.url, { noDelay: true });
      const channel = await peer.createChannel();
      for (let round = 0; round < 25; round++) channel.nack(await until(() => channel.get(bunny.getQueue(Pack).name)));
      await peer.close();

      const seen = await collect(bunny, Pack);
      await until(() => seen.includes('a'));
    });

    it('refuses a queue that would drop tasks at its delivery limit', async () => {
      const { bunny } = await apps.start();
      const peer = await connect(broker.url);
      await (await peer.createChannel()).assertQueue(bunny.getQueue(Pack).name);
      await peer.close();

      await expect(bunny.publish(new Pack())).rejects.toThrow(/delivery limit.*delete it/);
    });

    it("shares a plain AMQP queue where the broker refuses amqppy's kind, and keeps its connection", async () => {
      const [exchange, seen] = [apps.prefix, []];
      @Controller()
      class Worker {
        @OnTopic('job', { exchange, queue: exchange, durable: false }) work(body) {
          seen.push(body);
        }
      }
      const { bunny } = await apps.start({}, { controllers: [Worker] });
      await bunny.raw.publish('job', { id: 1 }, { exchange });
      await until(() => seen.length > 0);

      expect(await broker.control('list_queues', 'name', 'durable', 'auto_delete')).toContain(
        `${exchange}\ttrue\ttrue`,
      );
      expect(apps.logger.lines.warn).not.toContainEqual(expect.stringContaining('Lost the connection'));
    });

    it('rejects no publish while subscribers leave or crash', async () => {
      const [publisher, { bunny }] = [await apps.start(), await apps.start()];
      let isOver = false;
      let heard = 0;
      const loops = [1, 2, 3, 4, 5].map(async () => {
        while (!isOver) await publisher.bunny.publish(new Order({ id: 'x' }));
      });
      const outcomes = Promise.allSettled(loops);
      for (let round = 1; round <= 20; round++) {
        const before = heard;
        const subscription = await bunny.subscribe(Order, () => void heard++);
        const peer = await connect(broker.url);
        const channel = await peer.createChannel();
        await channel.bindQueue((await channel.assertQueue('', { exclusive: true })).queue, 'amq.topic', '#');
        await until(() => heard > before);
        await Promise.all([subscription.unsubscribe(), peer.close()]);
      }
      isOver = true;
      expect((await outcomes).filter(({ status }) => status === 'rejected')).toEqual([]);
    });
  },
  whyNot,
);
