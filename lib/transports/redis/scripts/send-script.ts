import { MIRROR, NAMESPACE, OWN } from '../names.js';
import { DECLARE, NOW, script, WAKE_WORKERS } from './lua.js';

/** Each is followed by a key and the arguments named here. */
export const Operation = {
  /** payload */
  publish: 'p',
  /** payload; for a task's result */
  result: 'r',
  /** payload */
  transient: 't',
  /** payload, epoch, index */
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
 * Takes the database number and a batch of operations; returns the index and the reason of each that failed.
 * Groups are looked up here, in one atomic step with the PUBLISH, so none that exists can be missed.
 */
export const SEND = script(
  NOW,
  WAKE_WORKERS,
  DECLARE,
  `
  local db, groupsOf, topics, mirrored = ARGV[1], {}, {}, {}
  local function bare(key) return string.sub(key, ${NAMESPACE.length + 1}) end

  local function publish(key, at, announce)
    local groups = groupsOf[key] or call('SMEMBERS', key .. '~groups')
    groupsOf[key] = groups
    for _, group in ipairs(groups) do call('XADD', key .. '@' .. group, '*', 'packet', ARGV[at]) end
    if announce or #groups > 0 then call('PUBLISH', '${OWN}' .. bare(key), db) end
    call('PUBLISH', key, ARGV[at])
  end

  local function relay(key, at)
    local mark = key .. '~relayed:' .. ARGV[at + 1]
    if call('SISMEMBER', membership(key)) == 1 and tonumber(call('GET', mark) or 0) < tonumber(ARGV[at + 2]) then
      call('XADD', key, '*', 'packet', ARGV[at])
      call('SET', mark, ARGV[at + 2], 'PX', ${RELAY_MEMORY})
    end
  end

  local function fields(key, at, groupless)
    if not topics[key] then
      if not groupless then
        declare(key)
        groupsOf = {}
      end
      topics[key] = string.match(bare(key), '^[^@~]*')
    end
    local meta = ARGV[at + 2]
    if meta == '' then return 'body', ARGV[at], 'correlation_id', ARGV[at + 1], 'topic', topics[key] end
    return 'body', ARGV[at], 'correlation_id', ARGV[at + 1], 'topic', topics[key], 'meta', meta
  end

  local function store(key, at, groupless) call('XADD', key, '*', fields(key, at, groupless)) end

  local function submit(key, at)
    store(key, at)
    if mirrored[key] == nil then mirrored[key] = call('PUBLISH', '${MIRROR}' .. bare(key), '') > 0 end
    if mirrored[key] then call('PUBLISH', '${MIRROR}' .. bare(key), ARGV[at + 2] .. '\\n' .. ARGV[at]) end
  end

  local function delay(key, at)
    local member = cmsgpack.pack(ARGV[at + 4], { fields(key, at) })
    call('ZADD', key .. '~delayed', math.ceil(now() + ARGV[at + 3]), member)
    if call('ZRANK', key .. '~delayed', member) == 0 then wake(db, key, math.ceil(ARGV[at + 3] + 1)) end
  end

  local operations = {
    ${Operation.publish} = { 1, publish },
    ${Operation.result} = { 1, publish, true },
    ${Operation.transient} = { 1, function(key, at) call('PUBLISH', key, ARGV[at]) end },
    ${Operation.relay} = { 3, relay },
    ${Operation.submit} = { 3, submit },
    ${Operation.enqueue} = { 3, store },
    ${Operation.keep} = { 3, store, true },
    ${Operation.delay} = { 5, delay },
  }
  local failures, at, index = {}, 2, 0
  while ARGV[at] do
    local operation = operations[ARGV[at]]
    local ok, problem = pcall(operation[2], ARGV[at + 1], at + 2, operation[3])
    if not ok then failures[#failures + 1] = { index, problem.err or problem } end
    at, index = at + 2 + operation[1], index + 1
  end
  return failures`,
);
