import { NEW_ENTRIES } from '../names.js';
import { ABANDONED, DECLARE, INFO, MEMBERSHIP, NOW, script, TRIM, WAKE_WORKERS, WRITTEN } from './lua.js';
import { PAGES, WALK } from './pages.js';

/**
 * [queue, lease…] span: returns the waiting entries, the live consumers, and the four parts of a mark: the time, the newest
 * id, the last one delivered, and how many entries are abandoned. It counts the delivered part of the stream,
 * which is short, since a group's `lag` is missing before Redis 7 and unknown after a deletion.
 */
export const STATS = script(
  NOW,
  INFO,
  ABANDONED,
  PAGES,
  WALK,
  TRIM,
  `
  local key, lease = KEYS[1], tonumber(ARGV[1])
  local groups, consumers = info('GROUPS', key), info('CONSUMERS', key, GROUP)
  local group, live = ownGroup(groups), 0
  if group then trim(key, groups) end
  local time, newest, left = math.floor(now()), call('XREVRANGE', key, '+', '-', 'COUNT', 1)[1], 0
  local waiting = call('XLEN', key) + call('ZCOUNT', key .. '~delayed', '-inf', time)
  newest = newest and newest[1] or '0-0'
  if not group then return { waiting, 0, time, newest, '0-0', 0 } end

  waiting = waiting - walk(key, '-', group['last-delivered-id'], math.huge, math.huge)
  for _, row in ipairs(abandoned(key, consumers, '', lease, group.pending)) do
    left = left + #call('XRANGE', key, row[1], row[1])
  end
  for _, member in ipairs(call('SMEMBERS', key .. '~consumers')) do
    if isAlive(key, member) then live = live + 1 end
  end
  for _, consumer in ipairs(consumers) do
    if not isOurs(consumer.name) and consumer.idle < lease then live = live + 1 end
  end
  return { waiting + left, live, time, newest, group['last-delivered-id'], left }`,
);

/** [queue, lease…] span: returns the entries that live workers hold, and the packets that are not due yet. */
export const COUNTS = script(
  NOW,
  INFO,
  ABANDONED,
  `
  local key = KEYS[1]
  local group = ownGroup(info('GROUPS', key))
  local running = group and group.pending - #abandoned(key, info('CONSUMERS', key, GROUP), '', ARGV[1], group.pending)
  return { running or 0, call('ZCOUNT', key .. '~delayed', math.floor(now()) + 1, '+inf') }`,
);

/**
 * [queue, lease…] span, last id or '': removes waiting entries a page at a time, so that a long queue never holds up the
 * server. Returns their number and, while more remain, the id to end at.
 */
export const PURGE = script(
  NOW,
  INFO,
  ABANDONED,
  PAGES,
  WALK,
  `
  local key, last = KEYS[1], ARGV[2]
  local group, removed = ownGroup(info('GROUPS', key)), 0
  if last == '' then
    removed = call('ZREMRANGEBYSCORE', key .. '~delayed', '-inf', math.floor(now()))
    if not group then return { removed + call('XTRIM', key, 'MAXLEN', 0) } end
    for _, row in ipairs(abandoned(key, info('CONSUMERS', key, GROUP), '', ARGV[1], group.pending)) do
      call('XACK', key, GROUP, row[1])
      removed = removed + call('XDEL', key, row[1])
    end
    local newest = call('XREVRANGE', key, '+', '-', 'COUNT', 1)[1]
    last = newest and newest[1]
  end
  if not (group and last) then return { removed } end
  local function remove(entry) call('XDEL', key, entry[1]) end
  local count, hasMore = walk(key, '(' .. group['last-delivered-id'], last, 1000, READ_BYTES, remove)
  return { removed + count, hasMore and last or nil }`,
);

/**
 * [queue, lease…] span, whether it is the first step, and the parts of a mark: like PURGE, for the marked entries. Returns
 * their number, and whether more remain. Where more entries are abandoned than were counted, some were running then.
 * They cannot be told from the others, so all of those stay.
 */
export const PURGE_UP_TO = script(
  INFO,
  ABANDONED,
  PAGES,
  WALK,
  `
  local key, lease, isFirst, time, newest, delivered, counted = KEYS[1], unpack(ARGV)
  local group, removed = ownGroup(info('GROUPS', key)), 0
  local function isUpTo(id, last)
    local t, s, lastT, lastS = string.match(id .. ' ' .. last, '(%d+)-(%d+) (%d+)-(%d+)')
    return tonumber(t) < tonumber(lastT) or (t == lastT and tonumber(s) <= tonumber(lastS))
  end
  if isFirst == '1' then
    removed = call('ZREMRANGEBYSCORE', key .. '~delayed', '-inf', time)
    local rows, earlier = group and abandoned(key, info('CONSUMERS', key, GROUP), '', lease, group.pending) or {}, 0
    for _, row in ipairs(rows) do
      if isUpTo(row[1], delivered) then earlier = earlier + #call('XRANGE', key, row[1], row[1]) end
    end
    for _, row in ipairs(rows) do
      if isUpTo(row[1], newest) and (earlier <= tonumber(counted) or not isUpTo(row[1], delivered)) then
        call('XACK', key, GROUP, row[1])
        removed = removed + call('XDEL', key, row[1])
      end
    end
  end
  local function remove(entry) call('XDEL', key, entry[1]) end
  local count, hasMore = walk(key, group and '(' .. group['last-delivered-id'] or '-', newest, 1000, READ_BYTES, remove)
  return { removed + count, hasMore and 1 or 0 }`,
);

/**
 * [dead lane, queue, its groups] db, the topic as Python spells it, and for each letter its id, body, correlation id and
 * metadata: moves those that are still there, and returns their number. Only a cluster's workers need waking.
 */
export const REPLAY = script(
  DECLARE,
  WAKE_WORKERS,
  WRITTEN,
  `
  local dead, key, moved = KEYS[1], KEYS[2], 0
  for at = 3, #ARGV, 4 do
    if #call('XRANGE', dead, ARGV[at], ARGV[at]) > 0 then
      if moved == 0 then declare(key) end
      call('XADD', key, '*', 'body', ARGV[at + 1], 'correlation_id', ARGV[at + 2], 'topic', ARGV[2], 'meta', ARGV[at + 3])
      moved = moved + call('XDEL', dead, ARGV[at])
    end
  end
  if moved > 0 and string.find(key, '{', 1, true) then wake(ARGV[1], key, ${NEW_ENTRIES}) end
  return written(moved > 0, moved)`,
);

/** [queue, cursor] db */
export const DELETE = script(
  MEMBERSHIP,
  WAKE_WORKERS,
  `
  local key = KEYS[1]
  local groups, group = membership(key)
  if groups then call('SREM', groups, group) end
  call('UNLINK', key, key .. '~delayed', key .. '~consumers', key .. '~cursor')
  wake(ARGV[1], key, 0)`,
);

/**
 * [stream] from, to, count: passes up to so many entries, and returns their number and the last one's id, so that no body
 * leaves the server.
 */
export const SEEK = script(
  PAGES,
  WALK,
  `
  local id
  local count = walk(KEYS[1], ARGV[1], ARGV[2], tonumber(ARGV[3]), READ_BYTES, function(entry) id = entry[1] end)
  return { count, id }`,
);

/** [stream] from, to, count: like XRANGE, but bounded in bytes too. Returns whether there may be more, and the entries. */
export const RANGE = script(
  PAGES,
  WALK,
  `
  local entries = {}
  local function add(entry) entries[#entries + 1] = entry end
  local _, hasMore = walk(KEYS[1], ARGV[1], ARGV[2], tonumber(ARGV[3]), READ_BYTES, add)
  return { hasMore and 1 or 0, entries }`,
);
