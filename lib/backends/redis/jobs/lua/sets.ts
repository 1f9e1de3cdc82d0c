/**
 * A set's jobs have the numbers that follow its own, so they need no index. `unpacked` counts those that have a record:
 * the others still lie in steps under `token`. Sets are listed by their numbers, also under their keys, and by their ends.
 */
export const SETS = `
  local SET = '>I4I4I4I4I4dddBBssss'
  local sets, dirtySets = {}, {}

  local function findSet(name)
    if sets[name] == nil then
      local packed = call('HGET', STATE, '!s' .. name)
      local set = packed and {}
      if set then
        set.total, set[SUCCEEDED], set[FAILED], set[CANCELLED], set.unpacked, set.createdAt, set.endedAt, set.number,
          set.cancelsOnFailure, set.cancelled, set.name, set.queues, set.token, set.key = decode(SET, packed)
      end
      sets[name] = set
    end
    return sets[name]
  end

  local function packSet(set)
    return encode(SET, set.total, set[SUCCEEDED], set[FAILED], set[CANCELLED], set.unpacked, set.createdAt, set.endedAt,
      set.number, set.cancelsOnFailure, set.cancelled, set.name, set.queues, set.token, set.key)
  end

  local function listSet(act, set)
    act('!s' .. double(set.number) .. set.name)
    if set.key ~= '' then act('!k' .. set.key .. NUL .. double(set.number) .. set.name) end
  end

  local function saveSets()
    for set in pairs(dirtySets) do store('!s' .. set.name, packSet(set)) end
    dirtySets = {}
  end`;

/** The end of a job, and what it means for its set. */
export const ENDS = `
  local cancelledSets = {}

  local function isMarked(job)
    return job.stage == MARKED or (job.set ~= '' and findSet(job.set).cancelled == 1)
  end

  local function endIfComplete(set)
    if set[SUCCEEDED] + set[FAILED] + set[CANCELLED] < set.total then return false end
    set.endedAt = now
    enter('!e' .. double(now) .. set.name)
    local packed = call('HGET', STATE, '!t' .. set.name)
    if not packed then return true end
    write('HDEL', STATE, '!t' .. set.name)
    local queue, at = decode('s', packed)
    local job = readJobs(sub(packed, at))[1]
    if known[job.ref] then return true end
    job.joined = table.concat({ set.total, set[SUCCEEDED], set[FAILED], set[CANCELLED], set.name }, ' ')
    nameQueues(queue)
    add(job, now)
    return true
  end

  local function finish(job, stage)
    move(job, stage)
    if job.set == '' then return end
    local set = findSet(job.set)
    set[stage], dirtySets[set] = set[stage] + 1, true
    if endIfComplete(set) or stage ~= FAILED or set.cancelsOnFailure == 0 or set.cancelled == 1 then return end
    set.cancelled, cancelledSets[#cancelledSets + 1] = 1, packSet(set)
  end

  -- Makes room for another job with its id. Its set must not wait for it.
  local function displace(job)
    if job.endedAt == 0 and job.set ~= '' then finish(job, CANCELLED) end
    move(job, false)
  end`;
