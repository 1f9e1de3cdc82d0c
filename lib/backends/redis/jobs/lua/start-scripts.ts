// A full Redis refuses to start or stage jobs. A call that stores nothing still waits as a write does, since what it
// has found may not be safe from a failover yet.
import { jobScript } from './base.js';
import { CHANGES } from './moves.js';
import { STAGING } from './staging.js';

/** jobs, their queues */
export const START = jobScript(
  CHANGES,
  `
  needsRoom = true
  local function newestTwin(job)
    local prefix = twinsOf(job) .. 'n'
    local entry = call('ZREVRANGEBYLEX', INDEX, '(' .. prefix .. LAST, '[' .. prefix, 'LIMIT', '0', '1')[1]
    return entry and find(sub(entry, #prefix + 9))
  end

  -- Gives the job that stands for it, if there is one.
  local function start(job)
    local named = known[job.ref]
    if named and job.replaces == 0 then return named end
    if named then displace(named) end
    local twin = job.unique ~= '' and newestTwin(job)
    if not twin then return add(job, now) end
    -- Behind one that is being cancelled, it is made to wait as a debounced job is.
    if twin.stage == MARKED then job.maxWait = 0 end
    if job.maxWait < 0 then return twin end
    if twin.stage == RUNNING or twin.stage == MARKED or twin.stage == RETRYING then return add(job, now) end
    move(twin, DELAYED)
    twin.metadata, twin.body, twin.place = job.metadata, job.body, sub(twin.place, 1, 8) .. encode('>I4', #job.body)
    twin.home, twin.rank = job.home, job.rank
    twin.dueAt, woken[job.queue] = min(now + job.delay, twin.createdAt + job.maxWait), true
    return twin
  end

  local jobs, places, refs, records, bodies = readJobs(ARGV[1]), {}, {}, {}, {}
  for place = 1, #jobs do
    local job = start(jobs[place])
    if job then
      local at = #places + 1
      places[at], refs[at], records[at], bodies[at] = place, job.ref, pack(job), job.body or call('HGET', BODIES, job.ref)
    end
  end
  if #places < #jobs then nameQueues(ARGV[2]) end
  flush()
  return answer(true, { double(now), isLogged, places, { refs, records, bodies } })`,
);

/** For each set: name, key, total, cancelsOnFailure, queues, the queue of `then`, `then`; a token and its steps, or else the jobs */
export const START_SETS = jobScript(
  CHANGES,
  STAGING,
  `
  local function startSet(name, key, total, cancelsOnFailure, queues, thenQueue, thenJob, token, steps, jobs)
    local set = findSet(name)
    if set then
      if token ~= '' then dropStaging(token) end
      return { packSet(set), 0, isLogged }
    end

    needsRoom = true
    set = { name = name, total = tonumber(total), [SUCCEEDED] = 0, [FAILED] = 0, [CANCELLED] = 0, unpacked = 0,
      createdAt = now, endedAt = 0, number = numbers + 1, cancelsOnFailure = tonumber(cancelsOnFailure), cancelled = 0,
      queues = queues, token = token, key = key }
    if token ~= '' then
      local expiry, staged = findStaging(token)
      if staged ~= tonumber(steps) then return nil end
      leave('!g' .. double(expiry) .. token)
      store('!g' .. token, encode(STAGING, 0, staged, 0))
      enter('!u' .. name)
    end
    sets[name], numbers = set, set.number + set.total
    listSet(enter, set)
    nameQueues(queues)
    if thenJob ~= '' then write('HSET', STATE, '!t' .. name, thenQueue .. NUL .. thenJob) end
    addToSet(set, jobs)
    endIfComplete(set)
    return { packSet(set), 1, isLogged }
  end

  local replies = {}
  for at = 1, #ARGV, 10 do
    local reply = startSet(unpack(ARGV, at, at + 9))
    -- A staged set comes alone, so no other is left half written.
    if not reply then
      return redis.error_reply('The set was not started, as its jobs took too long to reach Redis. Start it again.')
    end
    replies[#replies + 1] = reply
  end
  flush()
  return answer(true, replies)`,
);

/** token, jobs. It need not wait to be durable, as the commit's wait covers all earlier writes. */
export const STAGE = jobScript(
  CHANGES,
  STAGING,
  `
  needsRoom = true
  stageStep(ARGV[1], ARGV[2])
  drain()
  if dropExpiredStaging() then drain() end
  return answer(false, 0)`,
);

/** token */
export const DROP_STAGED = jobScript(
  CHANGES,
  STAGING,
  `
  dropStaging(ARGV[1])
  drain()
  return answer(false, 0)`,
);

/** name. The commit was durable, so only the last step must be. */
export const UNPACK_SET = jobScript(
  CHANGES,
  STAGING,
  `
  local set = findSet(ARGV[1])
  if not set then return answer(true, false) end
  if set.unpacked < set.total then unpackStep(set) end
  flush()
  return answer(set.unpacked == set.total, packSet(set))`,
);
