import { CODE_LENGTH } from '../layout.js';
import { WRITES } from './base.js';
import { BUCKETS } from './buckets.js';
import { KEYS } from './keys.js';
import { RECORDS } from './records.js';
import { ENDS, SETS } from './sets.js';

/**
 * The jobs with one `unique` that have not ended. Each is listed by its number, and also as active or as following,
 * unless it is delayed. These entries are written at once, as the next job of the same script may depend on them.
 */
const TWINS = `
  local function twinsOf(job) return job.queue .. 'u' .. job.unique .. NUL end

  local function listTwin(job, isListed)
    local stage, prefix, tail = job.stage, twinsOf(job), sub(job.place, 1, 8) .. job.ref
    if not stage or job.endedAt > 0 then return end
    local all = prefix .. 'n' .. tail
    local own = stage == DELAYED and all or prefix .. (stage == FOLLOWING and 'f' or 'a') .. tail
    if isListed then write('ZADD', INDEX, '0', all, '0', own) else write('ZREM', INDEX, all, own) end
  end

  local function hasActiveTwin(job) return #entries(twinsOf(job) .. 'a', '1') > 0 end

  -- A few followers are enough: only one of them can go on, and its next move releases more.
  local function followersOf(job)
    local prefix, refs = twinsOf(job) .. 'f', {}
    for at, entry in ipairs(entries(prefix, '8')) do refs[at] = sub(entry, #prefix + 9) end
    return (#refs == 0 or hasActiveTwin(job)) and {} or findAll(refs)
  end`;

/** Scripts change jobs in memory. `flush` writes them with their entries, which a later read of the index needs. */
const MOVES = `
  local dirty, changed, isChanged = {}, {}, {}

  local function save(job)
    if not job.isDirty then job.isDirty, dirty[#dirty + 1] = true, job end
  end

  local function touch(job)
    job.version = job.version + 1
    save(job)
    if job.watched == 1 and not isChanged[job] then isChanged[job], changed[#changed + 1] = true, job end
  end

  local function list(act, job)
    local stage, home = job.stage, job.home
    act(home .. NUL .. stage .. job.place .. job.ref)
    if #home > ${CODE_LENGTH + 1} then act(job.queue .. 's' .. stage .. job.place .. job.ref) end
    if stage == DELAYED or stage == RETRYING then act(job.queue .. 'd' .. double(job.dueAt) .. job.place .. job.ref) end
  end

  -- The old entries are made from the job as it is, so its times and place may change only after this.
  -- With no stage, it is deleted.
  local function restage(job, stage)
    local old = job.stage
    if old and not job.isMoved then
      list(leave, job)
      if old == job.rank then noteOn(job.home)[old] = UNSURE
      else
        leaveBucket(job)
        if old == RUNNING or old == MARKED or old == RETRYING then noteOn(job.home).isFreed = true end
      end
    end
    if job.unique ~= '' then listTwin(job, false) end
    job.stage, job.isMoved = stage, true
    job.endedAt = (stage == SUCCEEDED or stage == FAILED or stage == CANCELLED) and now or 0
    if job.unique ~= '' then listTwin(job, true) end
    save(job)
  end

  local function move(job, stage)
    restage(job, stage)
    if stage then touch(job) else known[job.ref] = false end
    if job.unique == '' or stage == FOLLOWING then return end
    for _, twin in ipairs(followersOf(job)) do
      restage(twin, DELAYED)
      touch(twin)
    end
  end

  local function saveJobs()
    local records, bodies, deleted, size = {}, {}, {}, 0
    for at = 1, #dirty do
      local job = dirty[at]
      local stage = job.stage
      if stage then
        job.packed = pack(job)
        records[size + 1], records[size + 2] = job.ref, job.packed
        size = size + 2
        if job.body then
          local count = #bodies
          bodies[count + 1], bodies[count + 2] = job.ref, job.body
        end
        if job.isMoved then
          list(enter, job)
          if stage == job.rank then noteOn(job.home)[stage] = true else enterBucket(job) end
        end
      else deleted[#deleted + 1] = job.ref end
      job.body, job.isDirty, job.isMoved = false, false, false
    end
    dirty = {}
    writeAll('HDEL', RECORDS, deleted)
    writeAll('HDEL', BODIES, deleted)
    writeAll('HSET', RECORDS, records)
    writeAll('HSET', BODIES, bodies)
  end

  local savedNumbers, savedTurns = numbers, turns
  local function flush()
    if #dirty + #noted + #added + #removed + #dropped == 0 and not next(dirtySets) then return end
    saveJobs()
    saveBuckets()
    saveKeys()
    saveSets()
    if numbers > savedNumbers then store('!numbers', numbers) end
    if turns > savedTurns then store('!turns', turns) end
    savedNumbers, savedTurns = numbers, turns
    drain()
  end

  local function showChanged()
    local jobs = {}
    for _, job in ipairs(changed) do jobs[#jobs + 1] = job.stage and job or nil end
    return show(jobs)
  end`;

/** Reads what `packJobs` has made, and gives such a job its record. */
const NEW_JOBS = `
  local function readJobs(packed)
    local jobs, refs, size, at = {}, {}, 0, 1
    while at <= #packed do
      local queue, rank, ref, home, unique, metadata, delay, maxWait, replaces, body, after =
        decode('>c${CODE_LENGTH}c1ssssddBI4c0', packed, at)
      size, at = size + 1, after
      refs[size] = ref
      jobs[size] = { ref, false, body, false, false, false, rank, 0, 0, 0, 0, 0, 0, 0, 0,
        '', queue, home, unique, '', '', metadata, '', '', '', delay, maxWait, replaces }
    end
    load(refs)
    return jobs
  end

  local function add(job, createdAt, number)
    if not number then numbers = numbers + 1 end
    job.place, job.createdAt, job.dueAt = encode('>dI4', number or numbers, #job.body), createdAt, createdAt + job.delay
    known[job.ref], woken[job.queue] = job, true
    move(job, (job.delay > 0 or job.maxWait >= 0) and DELAYED or job.rank)
  end

  local function nameQueues(names)
    for name in string.gmatch(names, '[^\\n]+') do enter('!q' .. name) end
  end`;

/** All that a script needs to change jobs. */
export const CHANGES = [WRITES, RECORDS, KEYS, BUCKETS, TWINS, SETS, MOVES, NEW_JOBS, ENDS].join('\n');
