import { newId } from '../../util/new-id.js';
import { attempt, mebibytes, ok, problem, unchecked, usage, warning, type Finding } from '../findings.js';
import { Cluster } from './cluster/cluster.js';
import type { Database } from './database.js';
import { infoField } from './faults.js';
import { script } from './scripts/lua.js';
import type { Argument, Sockets } from './sockets.js';

/** [stream]: the commands of a queue, on a key that is gone again before anyone can see it. */
const TRY_A_QUEUE = script(`
  local key = KEYS[1]
  call('DEL', key)
  call('XGROUP', 'CREATE', key, GROUP, 0, 'MKSTREAM')
  call('PEXPIRE', key, 10000)
  local id = call('XADD', key, '*', 'body', '')
  call('XREADGROUP', 'GROUP', GROUP, 'doctor', 'STREAMS', key, '>')
  call('XINFO', 'GROUPS', key)
  call('XCLAIM', key, GROUP, 'doctor', 0, id, 'FORCE', 'JUSTID')
  call('XACK', key, GROUP, id)
  call('XDEL', key, id)
  call('UNLINK', key)`);

/** `undefined` where the server withholds it, as hosted ones and narrow ACLs do. */
type Ask = <T>(command: string, ...args: Argument[]) => Promise<T | undefined>;

export async function examineRedis(sockets: Sockets, database: Database, prefix: string): Promise<Finding[]> {
  const findings: Finding[] = [];
  for (const address of database instanceof Cluster ? database.nodes.primaries : [undefined]) {
    const client = address === undefined ? sockets.commands : await sockets.open(address);
    const ask: Ask = <T>(command: string, ...args: Argument[]) =>
      sockets.call<T>(command, args, client).catch(() => undefined);
    const ofNode = (finding: Finding): Finding =>
      address ? { ...finding, text: `${address}: ${finding.text}` } : finding;
    findings.push(...(await examineServer(ask)).map(ofNode));
  }
  const key = database.keyOf({ topic: [prefix, `doctor-${newId()}`].filter(Boolean).join('.') });
  return [
    ...findings,
    await attempt('permissions', 'The user may use streams and scripts.', () => database.run(TRY_A_QUEUE, [key])),
  ];
}

async function examineServer(ask: Ask): Promise<Finding[]> {
  const info = (await ask<Buffer>('info'))?.toString();
  if (!info) {
    const fix = 'Grant +info, or check by hand: Redis 6.2 or later, appendonly yes, maxmemory-policy noeviction.';
    return [
      unchecked(
        'settings',
        'The user may not run INFO, so version, persistence, eviction and replicas are unknown.',
        fix,
      ),
    ];
  }
  const field = (name: string): string => infoField(info, name) ?? '';
  const setting = async (name: string): Promise<string | undefined> =>
    (await ask<Buffer[]>('config', 'GET', name))?.[1]?.toString();
  return [
    ok('version', field('valkey_version') ? `Valkey ${field('valkey_version')}.` : `Redis ${field('redis_version')}.`),
    persistence(field('aof_enabled') === '1', await setting('appendfsync')),
    eviction(field('maxmemory_policy'), Number(field('maxmemory'))),
    memory(Number(field('used_memory')) - Number(field('mem_not_counted_for_evict')), Number(field('maxmemory'))),
    replicas(Number(field('connected_slaves'))),
    subscriberBuffer(await setting('client-output-buffer-limit')),
  ];
}

function persistence(hasLog: boolean, fsync: string | undefined): Finding {
  if (!hasLog)
    return problem(
      'persistence',
      'appendonly is off, so a crash loses every task since the last snapshot.',
      'Set appendonly yes.',
    );
  if (fsync === undefined)
    return unchecked('persistence', 'appendonly is on, but appendfsync cannot be read.', 'Check that it is always.');
  if (fsync === 'always') return ok('persistence', 'A confirmed task survives a crash.');
  return warning(
    'persistence',
    `appendfsync is ${fsync}, so a crash can lose the latest tasks.`,
    'Set appendfsync always.',
  );
}

function eviction(policy: string, limit: number): Finding {
  if (policy === 'noeviction') return ok('eviction', 'Nothing is evicted.');
  const fix = 'Set maxmemory-policy noeviction.';
  return limit > 0
    ? problem('eviction', `maxmemory-policy is ${policy}, which evicts queues or leases.`, fix)
    : warning('eviction', `maxmemory-policy is ${policy}, which will evict queues once maxmemory is set.`, fix);
}

function memory(used: number, limit: number): Finding {
  const text = `${mebibytes(used)} of memory in use, ${limit > 0 ? `of ${mebibytes(limit)}` : 'with no limit'}.`;
  return usage(used, limit, text, 'Raise maxmemory, or let workers catch up.');
}

function replicas(count: number): Finding {
  if (count === 0)
    return warning(
      'replicas',
      'There is no replica, so work stops with this server.',
      'Add one, and set redis.waitForReplicas.',
    );
  return ok('replicas', `${count} connected. A failover loses nothing only if the app sets redis.waitForReplicas.`);
}

function subscriberBuffer(limits: string | undefined): Finding {
  const limit = /pubsub (\d+)/.exec(limits ?? '')?.[1];
  if (limit === undefined) {
    return unchecked(
      'limits',
      'client-output-buffer-limit cannot be read.',
      'Check that its pubsub limit holds your largest burst of broadcasts.',
    );
  }
  const behind = Number(limit) === 0 ? 'any amount' : mebibytes(Number(limit));
  return ok('limits', `An app may fall ${behind} behind on broadcasts.`);
}
