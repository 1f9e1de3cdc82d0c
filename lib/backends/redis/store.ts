import { createHash } from 'node:crypto';
import type { Store, StoreEntry } from '../../store/store.js';
import type { Database } from './database.js';
import { STORE } from './names.js';
import { NOW, script, WRITTEN } from './scripts/lua.js';

/** [key] expected, next, lifetime: each is empty for none. A value that it finds may be as new as one that it sets. */
const SWAP = script(
  WRITTEN,
  `
  local key, current = KEYS[1], call('GET', KEYS[1])
  if (current or '') ~= ARGV[1] then return written(true, current) end
  if ARGV[2] == '' then call('DEL', key) return written(true, false) end
  if ARGV[3] == '' then call('SET', key, ARGV[2]) else call('SET', key, ARGV[2], 'PX', ARGV[3]) end
  return written(true, ARGV[2])`,
);

/** [key]: the key only picks the server, so that a cluster always tells one shard's time. */
const TIME = script(NOW, `return string.format('%.3f', now())`);

export class RedisStore implements Store {
  constructor(private readonly database: Database) {}

  async now(): Promise<number> {
    return Number(await this.database.run<Buffer>(TIME, [this.nameOf('')]));
  }

  async read(key: string): Promise<string | undefined> {
    const name = this.nameOf(key);
    return (await this.database.call<Buffer | null>(name, 'get', [name]))?.toString();
  }

  async swap(key: string, expected: string | undefined, next: StoreEntry | undefined): Promise<string | undefined> {
    const name = this.nameOf(key);
    const args = [expected ?? '', next?.value ?? '', next?.lifetime ?? ''];
    return (await this.database.store<Buffer | null>(SWAP, [name], args))?.toString();
  }

  /** On a cluster, 16 hash tags spread the keys over the shards, and keep the slots that we track few. */
  private nameOf(key: string): string {
    const tag = this.database.isCluster ? `{${createHash('sha256').update(key).digest('hex')[0]}}` : '';
    return STORE + tag + encodeURIComponent(key.toWellFormed()).replaceAll('%3A', ':');
  }
}
