import { GROUP, LEASE, RELEASED, WAKE, WORKER } from '../names.js';

// Pieces that the scripts share. A script touches only the keys that it is given, also where it derives their names.

/** Python's workers renew nothing, so theirs is the longer of ten minutes and twenty of our leases. */
const PYTHON_LEASE = 'math.max(600000, 20 * lease)';

/** Keeps a script that maintains queues short, however many there are. */
export const QUEUES_PER_CALL = 50;

/** Scripts are sent with each call, so their indentation is left behind. */
export function script(...parts: string[]): string {
  return [`local call, GROUP = redis.call, '${GROUP}'`, ...parts].join('\n').replace(/\n\s*/g, '\n');
}

/** How far a script's writes have come when it answers. */
export const Written = { nothing: 0, toFile: 1, toMemory: 2 } as const;

/**
 * For the scripts of `Primary.write`, whose last argument says whether there is an append-only file. Redis writes to
 * that before it answers, unless it is busy with the file.
 */
export const WRITTEN = `
  local hasFile = table.remove(ARGV) == '1'
  local function written(stored, reply)
    if not stored then return { ${Written.nothing}, reply } end
    local info = hasFile and redis.pcall('INFO', 'persistence')
    local function isZero(field) return string.find(info, field .. ':0', 1, true) end
    local isIdle = type(info) == 'string' and isZero('aof_pending_bio_fsync')
      and isZero('aof_rewrite_in_progress') and isZero('aof_rewrite_scheduled')
    return { isIdle and ${Written.toFile} or ${Written.toMemory}, reply }
  end`;

export const DECLARED = `
  local declared = {}
  for _, key in ipairs(KEYS) do declared[key] = true end`;

/** The lease of a worker, or of one of its consumers, that covers a queue. */
export const LEASE_OF = `
  local function isOurs(name)
    return string.find(name, '^${WORKER}') ~= nil
  end
  local function leaseOf(key, name)
    return '${LEASE}' .. (string.match(key, '{.*}') or '') .. string.match(name, '^[^:]*')
  end`;

export const NOW = `
  local function now()
    local time = call('TIME')
    return time[1] * 1000 + time[2] / 1000
  end`;

export const WAKE_WORKERS = `
  local function wake(db, key, after)
    call('PUBLISH', '${WAKE}' .. db .. ':' .. key, after)
  end`;

/** The set of a topic's groups and this group's name in it, where the key is a group's queue. */
export const MEMBERSHIP = `
  local function membership(key)
    local topic, group = string.match(key, '^([^@]*)@([^~]*)$')
    return topic and topic .. '~groups', group
  end`;

/** Starts the consumer group at 0: Python would start it at the end, and skip what waits. Tells of a new group. */
export const DECLARE = `${MEMBERSHIP}
  local function declare(key)
    if redis.pcall('XPENDING', key, GROUP, '-', '+', 1).err then
      call('XGROUP', 'CREATE', key, GROUP, 0, 'MKSTREAM')
    end
    local groups, group = membership(key)
    return groups and call('SADD', groups, group) == 1
  end`;

/** XINFO as a list of tables; empty where the stream or the group is missing. */
export const INFO = `
  local function info(...)
    local rows = {}
    for index, flat in ipairs(redis.pcall('XINFO', ...)) do
      rows[index] = {}
      for at = 1, #flat, 2 do rows[index][flat[at]] = flat[at + 1] end
    end
    return rows
  end
  local function ownGroup(groups)
    for _, group in ipairs(groups) do
      if group.name == GROUP then return group end
    end
  end`;

/**
 * Needs INFO. `abandoned` lists, as XPENDING does, the entries whose holder is dead or has released them. A worker whose
 * lease is not among the keys has joined since they were listed.
 */
export const ABANDONED = `${DECLARED}${LEASE_OF}
  local function isAlive(key, name)
    local lease = leaseOf(key, name)
    return name ~= '${RELEASED}' and (not declared[lease] or call('EXISTS', lease) == 1)
  end
  local function foreignLease(name, lease)
    return string.find(name, '^consumer_%x+$') and ${PYTHON_LEASE} or lease
  end
  local function abandoned(key, consumers, me, lease, limit)
    local found = {}
    for _, consumer in ipairs(consumers) do
      local name = consumer.name
      if consumer.pending > 0 and #found < limit and name ~= me and not (isOurs(name) and isAlive(key, name)) then
        local idle = isOurs(name) and 0 or foreignLease(name, tonumber(lease))
        for _, row in ipairs(call('XPENDING', key, GROUP, 'IDLE', idle, '-', '+', limit - #found, name)) do
          found[#found + 1] = row
        end
      end
    end
    return found
  end`;

/** Removes the entries at the head of a stream that every consumer group on it has read and acked. */
export const TRIM = `
  local function trim(key, groups)
    local time, sequence
    for _, group in ipairs(groups) do
      local held = group.pending > 0 and call('XPENDING', key, group.name, '-', '+', 1)[1][1]
      local t, s = string.match(held or group['last-delivered-id'], '(%d+)-(%d+)')
      t, s = tonumber(t), tonumber(s) + (held and 0 or 1)
      if not time or t < time or (t == time and s < sequence) then time, sequence = t, s end
    end
    if time then call('XTRIM', key, 'MINID', string.format('%.0f-%.0f', time, sequence)) end
  end`;
