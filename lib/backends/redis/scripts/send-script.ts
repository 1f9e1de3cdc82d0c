import { NAMESPACE, NEW_ENTRIES, OWN, PROBE } from '../names.js';
import { DECLARE, DECLARED, NOW, script, WAKE_WORKERS, WRITTEN } from './lua.js';

/** Each is followed by a key, a count, and that many times the arguments named here. */
export const Operation = {
  /** payload */
  publish: 'p',
  /** payload; for a task's result */
  result: 'r',
  /** payload; its key is the channel */
  transient: 't',
  /** payload; for the groups alone */
  groups: 'g',
  /** payload; for a group that a publish has missed */
  copy: 'c',
  /** payload, mark, index */
  relay: 'f',
  /** body, correlation id, metadata */
  submit: 's',
  /** body, correlation id, metadata */
  enqueue: 'e',
  /** body, correlation id, metadata; for a dead lane */
  keep: 'k',
  /** body, correlation id, metadata, delay, serial */
  delay: 'd',
} as const;

/** How long a group remembers which foreign broadcasts it has stored. */
const RELAY_MEMORY = 3_600_000;

/**
 * The operations that failed, the groups that a publish missed, and the keys of the topics that have groups. `at` is
 * where a payload lies in the operations.
 */
export type SendReport = readonly [
  failures: readonly [index: number, reason: Buffer, copiesStored: number][],
  missed: readonly [index: number, at: number, queue: Buffer][],
  grouped: readonly Buffer[],
];

/**
 * Takes the database number, the namespaces of its broadcasts and of its mirrors, and a batch of operations. Groups are
 * looked up here, in one atomic step with the PUBLISH, so none that exists goes unnoticed.
 *
 * A replica accepts a PUBLISH that no other node hears, so the script deletes `PROBE`, which a replica refuses. That comes
 * last, since a full Redis refuses none of a script's writes once one has passed. A cluster gets no probe, and the script
 * wakes its workers instead.
 */
export const SEND = script(
  NOW,
  WAKE_WORKERS,
  DECLARE,
  DECLARED,
  WRITTEN,
  `
  local db, broadcasts, mirrors = ARGV[1], ARGV[2], ARGV[3]
  local fanouts, topics, mirrored, filled = {}, {}, {}, {}
  local failures, missed, grouped, index, hasDelayed = {}, {}, {}, 0, false
  local function bare(key) return (string.gsub(string.sub(key, ${NAMESPACE.length + 1}), '[{}]', '')) end

  local function fanout(key)
    local queues = call('SMEMBERS', key .. '~groups')
    for at, group in ipairs(queues) do queues[at] = key .. '@' .. group end
    if #queues > 0 then grouped[#grouped + 1] = key end
    fanouts[key] = { queues = queues, channel = broadcasts .. bare(key), own = '${OWN}' .. bare(key) }
    return fanouts[key]
  end

  local copies
  local function append(key, at)
    call('XADD', key, '*', 'packet', ARGV[at])
    copies = copies + 1
    filled[key] = true
  end

  local function storeForGroups(key, at)
    local topic = fanouts[key] or fanout(key)
    for _, queue in ipairs(topic.queues) do
      if declared[queue] then append(queue, at) else missed[#missed + 1] = { index, at - 4, queue } end
    end
    return topic
  end

  local function publish(key, at, announce)
    local topic = storeForGroups(key, at)
    if topic.channel == key and (announce or #topic.queues > 0) then call('PUBLISH', topic.own, db) end
    call('PUBLISH', topic.channel, ARGV[at])
  end

  local function copy(key, at)
    if call('SISMEMBER', membership(key)) == 1 then append(key, at) end
  end

  local function relay(key, at)
    local mark = ARGV[at + 1]
    if tonumber(call('GET', mark) or 0) >= tonumber(ARGV[at + 2]) then return end
    copy(key, at)
    call('SET', mark, ARGV[at + 2], 'PX', ${RELAY_MEMORY})
  end

  local function fields(key, at, groupless)
    if not topics[key] then
      if not groupless then
        declare(key)
        fanouts = {}
      end
      topics[key] = string.match(bare(key), '^[^@~]*')
    end
    local meta = ARGV[at + 2]
    if meta == '' then return 'body', ARGV[at], 'correlation_id', ARGV[at + 1], 'topic', topics[key] end
    return 'body', ARGV[at], 'correlation_id', ARGV[at + 1], 'topic', topics[key], 'meta', meta
  end

  local function store(key, at, groupless)
    call('XADD', key, '*', fields(key, at, groupless))
    filled[key] = true
  end

  local function submit(key, at)
    store(key, at)
    if mirrored[key] == nil then mirrored[key] = call('PUBLISH', mirrors .. bare(key), '') > 0 end
    if mirrored[key] then call('PUBLISH', mirrors .. bare(key), ARGV[at + 2] .. '\\n' .. ARGV[at]) end
  end

  local function delay(key, at)
    local member = cmsgpack.pack(ARGV[at + 4], { fields(key, at) })
    call('ZADD', key .. '~delayed', math.ceil(now() + ARGV[at + 3]), member)
    hasDelayed = true
    if call('ZRANK', key .. '~delayed', member) == 0 then wake(db, key, math.ceil(ARGV[at + 3] + 1)) end
  end

  local operations = {
    ${Operation.publish} = { 1, publish },
    ${Operation.result} = { 1, publish, true },
    ${Operation.transient} = { 1, function(key, at) call('PUBLISH', key, ARGV[at]) end },
    ${Operation.groups} = { 1, storeForGroups },
    ${Operation.copy} = { 1, copy },
    ${Operation.relay} = { 3, relay },
    ${Operation.submit} = { 3, submit },
    ${Operation.enqueue} = { 3, store },
    ${Operation.keep} = { 3, store, true },
    ${Operation.delay} = { 5, delay },
  }
  local at = 4
  while ARGV[at] do
    local operation, key, count = operations[ARGV[at]], ARGV[at + 1], tonumber(ARGV[at + 2])
    at = at + 3
    for _ = 1, count do
      copies = 0
      local ok, problem = pcall(operation[2], key, at, operation[3])
      if not ok then failures[#failures + 1] = { index, problem.err or problem, copies } end
      at, index = at + operation[1], index + 1
    end
  end
  if declared['${PROBE}'] then
    local probe = redis.pcall('DEL', '${PROBE}')
    if type(probe) == 'table' and string.find(probe.err, 'READONLY') then return probe end
  else
    for key in pairs(filled) do wake(db, key, ${NEW_ENTRIES}) end
  end
  return written(hasDelayed or next(filled), { failures, missed, grouped })`,
);
