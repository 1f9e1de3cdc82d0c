// What an app or an operator does to jobs that have a record. A full Redis refuses none of these scripts.
import { jobScript, WRITES } from './base.js';
import { LINES, SELECT } from './lines.js';
import { CHANGES } from './moves.js';
import { SETS } from './sets.js';

/** `act` tells whether it has changed the job. */
const STEPPED = `
  local function change(refs, act, hasMore, after)
    local count = 0
    for _, job in ipairs(findAll(refs)) do
      if act(job) then count, woken[job.queue] = count + 1, true end
    end
    flush()
    return answer(true, { count, flag(hasMore), showChanged(), after })
  end`;

/** queue, ref, home, set, stages, the number to go on after */
export const CANCEL = jobScript(
  CHANGES,
  LINES,
  SELECT,
  STEPPED,
  `
  local queue, ref, home, name, stages, after = unpack(ARGV)
  local refs, range, last = { ref }, { limit = STEP, after = tonumber(after) }, 0
  if name ~= '' then
    local set = findSet(name) or { number = 0, total = 0 }
    range.after, range.last = math.max(range.after, set.number), set.number + set.total
  end
  if ref == '' then refs, last = selectRefs(queue, home, stages, range) end
  return change(refs, function(job)
    if job.endedAt > 0 or job.stage == MARKED or (name ~= '' and job.set ~= name) then return false end
    if job.stage == RUNNING and not string.find(stages, RUNNING, 1, true) then return false end
    if job.stage == RUNNING then restage(job, MARKED) else finish(job, CANCELLED) end
    return true
  end, #refs == STEP, last)`,
);

/** ref, delay */
export const RESCHEDULE = jobScript(
  CHANGES,
  STEPPED,
  `
  return change({ ARGV[1] }, function(job)
    if job.endedAt > 0 or job.stage == RUNNING or job.stage == MARKED then return false end
    move(job, job.stage == RETRYING and RETRYING or DELAYED)
    job.dueAt = now + ARGV[2]
    return true
  end)`,
);

/** rows of a ref and metadata, the latest end */
export const REPLAY = jobScript(
  CHANGES,
  STEPPED,
  `
  local refs, metadata = {}, {}
  for ref, text in string.gmatch(ARGV[1], '(%Z+)%z(%Z*)%z') do refs[#refs + 1], metadata[ref] = ref, text end
  return change(refs, function(job)
    if job.stage ~= FAILED or job.endedAt > (tonumber(ARGV[2]) or math.huge) then return false end
    local set = job.set ~= '' and findSet(job.set)
    -- A set with a higher number has only the name of the job's own, which is gone.
    if set and set.endedAt == 0 and set.cancelled == 0 and set.number < decode('>d', job.place) then
      set[FAILED], dirtySets[set] = set[FAILED] - 1, true
    else job.set = '' end
    move(job, job.unique == '' and job.rank or DELAYED)
    job.metadata, job.progress, job.startedAt, job.dueAt, job.rescued = metadata[job.ref], '', 0, now, 0
    return true
  end)`,
);

/** queue, stage, and perhaps refs and the latest end */
export const REMOVE = jobScript(
  CHANGES,
  LINES,
  SELECT,
  STEPPED,
  `
  local queue, stage, given, endedBy = unpack(ARGV)
  local refs = given and split(given) or selectRefs(queue, '', stage, { limit = STEP })
  return change(refs, function(job)
    if job.stage ~= stage or job.endedAt > (tonumber(endedBy or '') or math.huge) then return false end
    move(job, false)
    return true
  end, not given and #refs == STEP)`,
);

/** name, dropsThen */
export const CANCEL_SET = jobScript(
  WRITES,
  SETS,
  `
  local set = findSet(ARGV[1])
  if not set or set.endedAt > 0 then return answer(true, false) end
  set.cancelled = 1
  if ARGV[2] ~= '' then write('HDEL', STATE, '!t' .. set.name) end
  write('HSET', STATE, '!s' .. set.name, packSet(set))
  return answer(true, packSet(set))`,
);

/** lifetime */
export const NOTE_LOGGER = jobScript(
  WRITES,
  `
  write('HSET', STATE, '!logged', now + ARGV[1])
  return answer(true, 0)`,
);
