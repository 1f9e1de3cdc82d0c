import { createHash } from 'node:crypto';
import { Store, type Write, type WriteResult } from '../../store/store.js';
import type { Database } from './database.js';
import { STORE } from './names.js';
import { NOW, script, WRITTEN } from './scripts/lua.js';

/** No key's own name has this, as `#` is encoded. */
const NUMBER = '#number';
/** How long a guarded key remembers its highest number: far longer than any write is on its way. */
const FENCE_LIFETIME = 24 * 3_600_000;

/**
 * [key, its fence, the lock counter] value, lifetime, the writer's number, whether to draw one, the allowed values: each
 * is empty for none. A refusal counts as a write, since the value that it found may not be safe from a failover yet.
 * The counter never falls behind the clock, so it also rises on a server that has lost it.
 */
const WRITE = script(
  WRITTEN,
  NOW,
  `
  local key, fence, counter = unpack(KEYS)
  local value, lifetime, number, draws = unpack(ARGV)
  local found, allowed = call('GET', key), #ARGV == 4
  for at = 5, #ARGV do allowed = allowed or ARGV[at] == (found or '') end
  if number ~= '' and tonumber(number) < tonumber(call('GET', fence) or 0) then allowed = false end
  if not allowed then return written(true, found) end
  if value == '' then call('DEL', key)
  elseif lifetime == '' then call('SET', key, value)
  else call('SET', key, value, 'PX', lifetime) end
  if number ~= '' then call('SET', fence, number, 'PX', ${FENCE_LIFETIME}) end
  if draws == '' then return written(true, 0) end
  local drawn = math.max((call('GET', counter) or 0) + 1, math.floor(now() * 1000))
  call('SET', counter, string.format('%.0f', drawn))
  return written(true, drawn)`,
);

/** [key]: the key only picks the server, so that a cluster always tells one shard's time. */
const TIME = script(NOW, `return string.format('%.3f', now())`);

export class RedisStore extends Store {
  constructor(private readonly database: Database) {
    super();
  }

  async now(): Promise<number> {
    return Number(await this.database.run<Buffer>(TIME, [this.nameOf('')]));
  }

  async get(key: string): Promise<string | undefined> {
    const name = this.nameOf(key);
    return (await this.database.call<Buffer | null>(name, 'get', [name]))?.toString();
  }

  async write({ key, entry, ifValueIn = [], ifHeld, isNumbered }: Write): Promise<WriteResult> {
    // A lock may be on another shard than the key that it guards. If it is lost after this read, the fence refuses.
    if (ifHeld && (await this.get(ifHeld.key)) !== ifHeld.holder) return { isWritten: false };
    const name = this.nameOf(key);
    const keys = [name, name + NUMBER, this.rootOf(key) + NUMBER];
    const lifetime = entry?.lifetime && Math.ceil(entry.lifetime);
    const args = [entry?.value, lifetime, ifHeld?.number, isNumbered ? 1 : '', ...ifValueIn].map((arg) => arg ?? '');
    const reply = await this.database.store<Buffer | null | number>(WRITE, keys, args);
    if (typeof reply === 'number') return { isWritten: true, number: reply };
    return { isWritten: false, found: reply?.toString() };
  }

  private nameOf(key: string): string {
    return this.rootOf(key) + encodeURIComponent(key.toWellFormed()).replaceAll('%3A', ':');
  }

  /** On a cluster, 16 hash tags spread the keys over the shards, and keep the slots that we track few. */
  private rootOf(key: string): string {
    return this.database.isCluster ? `${STORE}{${createHash('sha256').update(key).digest('hex')[0]}}` : STORE;
  }
}
