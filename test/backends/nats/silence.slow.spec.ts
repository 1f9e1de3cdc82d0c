import { Order } from '../../fixtures/generated/shop/index.js';
import { collect, ids, useApps } from '../../support/app.js';
import { describeBroker, startBroker } from '../../support/brokers/index.js';
import { askJetStream } from '../../support/brokers/nats-cluster.js';
import { freePort } from '../../support/brokers/processes.js';
import { until } from '../../support/until.js';

const BRIEFLY = { timeout: 1_000 };

describeBroker('nats', "a broadcast that cannot read NATS's list of groups", () => {
  const apps = useApps(() => ({}));
  const servers = [];
  const start = async (...config) => servers[servers.push(await startBroker('nats', { config })) - 1];
  afterEach(async () => {
    await apps.closeAll();
    await Promise.all(servers.splice(0).map((server) => server.dispose()));
  });

  async function createGroup({ url }) {
    const { app, bunny } = await apps.start({ url });
    await collect(bunny, Order, { group: 'billing' });
    await app.close();
  }

  async function expectGroupToGet({ url }, wanted) {
    const seen = await collect((await apps.start({ url })).bunny, Order, { group: 'billing' });
    await until(() => wanted.every((id) => seen.includes(id)), 'the group to get them all');
  }

  describe('through a leaf node', () => {
    async function hubAndLeaf(...config) {
      const port = await freePort();
      const hub = await start('jetstream { store_dir: ".", domain: hub }', `leafnodes { listen: 127.0.0.1:${port} }`);
      const remotes = `leafnodes { remotes: [{ url: "nats://127.0.0.1:${port}" }] }`;
      const leaf = await start('jetstream: false', remotes, ...config);
      const linked = () => until(() => askJetStream(leaf, 'INFO', undefined, 'hub').catch(() => false));
      await linked();
      return { hub, leaf, linked };
    }

    it('waits for a hub that goes away, with no option set', async () => {
      const { hub, leaf } = await hubAndLeaf();
      await createGroup(hub);
      const { bunny } = await apps.start({ url: leaf.url });
      await bunny.publish(new Order({ id: 'before' }));
      await hub.kill();

      await expect(bunny.publish(new Order({ id: 'early' }), BRIEFLY)).rejects.toThrow('did not answer');
      const sent = bunny.publish(new Order({ id: 'waits' }));
      await hub.start();
      await sent;
      await apps.closeAll();
      await expectGroupToGet(hub, ['before', 'waits']);
    });

    it('waits for a hub that is away at startup, unless the app says that it has no JetStream', async () => {
      const { hub, leaf } = await hubAndLeaf('server_name: edge');
      await (await apps.start({ url: leaf.url })).bunny.publish(new Order({ id: 'no group yet' }));
      await apps.closeAll();
      await createGroup(hub);
      await hub.stop();

      await (await apps.start({ url: leaf.url, nats: { jetStream: false } })).bunny.publish(new Order({ id: 'plain' }));
      const { bunny } = await apps.start({ url: leaf.url });
      await expect(bunny.publish(new Order({ id: 'early' }), BRIEFLY)).rejects.toThrow('did not answer');
      const sent = bunny.publish(new Order({ id: 'waits' }));
      await hub.start();
      await sent;
      await expectGroupToGet(hub, ['waits']);
    });

    it.each(['runs on', 'closes'])(
      'is sent again for its groups alone, where the leaf shows nothing of its hub, and the app %s',
      async (then) => {
        const { hub, leaf, linked } = await hubAndLeaf();
        await createGroup(hub);
        await hub.stop();
        const heard = await collect((await apps.start({ url: leaf.url })).bunny, Order);
        const { app, bunny } = await apps.start({ url: leaf.url });
        await bunny.publishMany(ids(50).map((id) => new Order({ id })));
        await hub.start();
        await linked();
        if (then === 'closes') await app.close();

        await expectGroupToGet(hub, ids(50));
        await (await apps.start({ url: leaf.url })).bunny.publish(new Order({ id: 'end' }));
        await until(() => heard.includes('end'));
        expect(heard).toEqual([...ids(50), 'end']);
      },
    );

    it('stops trusting its list while the hub is away', async () => {
      const { hub, leaf } = await hubAndLeaf();
      const { bunny } = await apps.start({ url: leaf.url, nats: { domain: 'hub' } });
      await bunny.publish(new Order({ id: 'no group yet' }));
      await hub.stop();

      const isHeldBack = () =>
        bunny.publish(new Order({ id: 'a' }), BRIEFLY).then(
          () => false,
          (error) => error.message.includes('did not answer'),
        );
      expect(await until(isHeldBack)).toBe(true);
      await hub.start();
    });
  });

  describe('for lack of a permission', () => {
    const withUser = async (permissions) => {
      const users = `[{ user: all, password: a }, { user: few, password: a, permissions: { ${permissions} } }]`;
      const server = await start(`authorization { users: ${users} }`, 'no_auth_user: all');
      return { server, url: server.url.replace('//', '//few:a@') };
    };

    it('is confirmed only once the groups have it', async () => {
      const { server, url } = await withUser('publish: { deny: "$JS.API.>" }');
      await createGroup(server);
      const { config } = await askJetStream(server, 'STREAM.INFO.PROTOBUNNY_GROUPS');
      await askJetStream(server, 'STREAM.UPDATE.PROTOBUNNY_GROUPS', { ...config, max_msg_size: 500 });
      const { bunny } = await apps.start({ url });

      await expect(bunny.publish(new Order({ id: 'x'.repeat(600) }))).rejects.toThrow('exceeds maximum');
      await bunny.publishMany(ids(5_000).map((id) => new Order({ id })));
      await (await apps.start({ url, prefix: 'groupless' })).bunny.publish(new Order({ id: 'a' }));
      await expectGroupToGet(server, [ids(5_000).at(-1)]);
    });

    it('still goes out for a user that may do nothing else', async () => {
      const { server, url } = await withUser('publish: "protobunny.>", subscribe: "protobunny.>"');
      await createGroup(server);
      await (await apps.start({ url })).bunny.publish(new Order({ id: 'a' }));

      await expectGroupToGet(server, ['a']);
    });
  });
});
