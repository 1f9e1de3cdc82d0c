import { Redis } from 'ioredis';
import { createClient } from '../../../lib/backends/redis/dial.js';
import { inOneWrite } from '../../../lib/transport/kit/in-one-write.js';
import { dropClient, socketOf } from '../../../lib/backends/redis/driver-internals.js';
import { describeBackends, transportSettings } from '../../support/brokers/index.js';

describeBackends(
  "what the Redis transport takes from ioredis's socket",
  (target) => {
    let client: Redis;
    beforeEach(async () => {
      client = createClient(Redis, transportSettings(target.options()));
      await client.connect();
    });
    afterEach(() => dropClient(client));

    it('holds commands back, to send them in one write', async () => {
      const replies: Promise<string>[] = [];
      let held = 0;
      inOneWrite(socketOf(client), () => {
        replies.push(client.ping(), client.ping());
        held = client.stream.writableLength;
      });

      expect(held).toBe(2 * '*1\r\n$4\r\nping\r\n'.length);
      expect(await Promise.all(replies)).toEqual(['PONG', 'PONG']);
    });

    it('drops the socket at once, and rejects a blocked read', async () => {
      const read = client.xread('BLOCK', 0, 'STREAMS', 'protobunny:silent', '$');
      dropClient(client);

      expect(client.stream.destroyed).toBe(true);
      await expect(read).rejects.toThrow('closed');
    });
  },
  ['redis'],
);
