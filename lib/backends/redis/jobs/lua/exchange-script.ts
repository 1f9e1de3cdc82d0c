import { jobScript } from './base.js';
import { LINES } from './lines.js';
import { CHANGES } from './moves.js';
import { STAGING } from './staging.js';
import { TAKE } from './take.js';
import { TIDY } from './tidy.js';

/** What a worker says of the jobs that it holds. */
const HOLDS = `
  -- Visits each row with its job, or with false if the hold has ended. A row is a ref, a holder and more texts.
  local function visitHolds(packed, format, visit)
    local rows, refs, size, at = {}, {}, 0, 1
    while at <= #packed do
      local row = { decode(format, packed, at) }
      size, at = size + 1, row[#format + 1]
      rows[size], refs[size] = row, row[1]
    end
    load(refs)
    for index = 1, size do
      local job, row = known[refs[index]], rows[index]
      visit(job and (job.stage == RUNNING or job.stage == MARKED) and job.holder == row[2] and job, row)
    end
  end

  local function endRun(job, stage, delay, keyDelay, isLost, metadata, reply)
    if metadata ~= '' then job.metadata = sub(metadata, 2) end
    job.reply, job.holder = reply, ''
    if stage == '' then job.startedAt = 0 end
    if stage ~= SUCCEEDED and isMarked(job) then return finish(job, CANCELLED) end
    if stage ~= '' then return finish(job, stage) end
    job.rescued = flag(isLost ~= '')
    if keyDelay ~= '' then noteOn(job.home).wakeAt = now + keyDelay end
    move(job, delay == '' and job.rank or RETRYING)
    if delay ~= '' then job.dueAt = now + delay end
  end

  -- So that most polls write nothing.
  local function isFresh(leaseEnd, lease) return leaseEnd >= now + lease * 0.75 and leaseEnd <= now + lease end

  local function renew(job, lease)
    if isFresh(job.leaseEnd, lease) then return end
    leaveBucket(job)
    job.leaseEnd = now + lease
    enterBucket(job)
    save(job)
  end

  local function noteWorker(queue, name, lease, isLeaving)
    local field = queue .. 'w' .. name
    local old = call('HGET', STATE, field)
    if old and not isLeaving and isFresh(decode('>d', old), lease) then return end
    if old then leave(queue .. 'w' .. old .. name) end
    if not isLeaving then
      enter(queue .. 'w' .. double(now + lease) .. name)
      store(field, double(now + lease))
    elseif old then drop(field) end
    drain()
  end`;

/** Delayed jobs and sleeping keys. */
const TIMERS = `
  local function promote(queue)
    local refs, woke = {}, entries(queue .. 'z', STEP, now)
    for at, entry in ipairs(entries(queue .. 'd', STEP, now)) do refs[at] = sub(entry, #queue + 22) end
    for _, job in ipairs(findAll(refs)) do
      move(job, job.stage == DELAYED and job.unique ~= '' and hasActiveTwin(job) and FOLLOWING or job.rank)
    end
    for _, entry in ipairs(woke) do noteOn(sub(entry, #queue + 10)).wakeAt = 0 end
    flush()
    return #refs == STEP or #woke == STEP
  end

  local function timeUntil(prefix)
    local entry = entries(prefix, '1')[1]
    return entry and math.max(math.ceil(decode('>d', entry, #prefix + 1) - now), 0) or math.huge
  end`;

/** queue, lease, worker, isLeaving, wakesOthers, reports, endings, held, keep; then the members of a take, if any */
export const EXCHANGE = jobScript(
  CHANGES,
  LINES,
  STAGING,
  HOLDS,
  TIMERS,
  TIDY,
  TAKE,
  `
  local queue, lease, worker, isLeaving, wakesOthers, reports, endings, held, keep = unpack(ARGV)
  lease = tonumber(lease)
  if worker ~= '' then noteWorker(queue, worker, lease, isLeaving ~= '') end
  -- The count of workers is not worth a wait for replicas.
  hasWritten = false

  visitHolds(reports, 'sss', function(job, row)
    if not job then return end
    job.progress = row[3]
    touch(job)
  end)
  visitHolds(endings, 'ssssssss', function(job, row)
    if job then endRun(job, row[3], row[4], row[5], row[6], row[7], row[8]) end
  end)
  local lost, cancelled = {}, {}
  visitHolds(held, 'ss', function(job, row)
    if job then renew(job, lease) else lost[#lost + 1] = row[1] end
    if job and isMarked(job) then cancelled[#cancelled + 1] = row[1] end
  end)
  flush()

  local hasMore = keep ~= '' and tidy(queue, now - keep)
  hasMore = promote(queue) or hasMore
  local taken, takenCancelled, hasMoreToTake = {}, {}, false
  if ARGV[10] then taken, hasMoreToTake = take(queue, now + lease, unpack(ARGV, 10)) end
  flush()
  for at = 1, #taken do
    local job = taken[at]
    if job.set ~= '' and isMarked(job) then takenCancelled[#takenCancelled + 1] = job.ref end
  end

  if wakesOthers ~= '' then woken[queue] = true end
  local dueIn = min(timeUntil(queue .. 'd'), timeUntil(queue .. 'z'))
  -- A repeated ending finds itself done, perhaps by a write that is not durable yet.
  return answer(hasWritten or endings ~= '', { show(taken), takenCancelled, lost, cancelled, cancelledSets,
    showChanged(), dueIn < math.huge and dueIn or -1, flag(hasMore or hasMoreToTake), isLogged })`,
);
