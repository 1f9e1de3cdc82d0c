/** How long the steps of a large set wait for the next one, or for their commit. */
const STAGING_LIFETIME = 5 * 60_000;

/**
 * A large set is staged in steps under a token, which is listed by when it expires. The commit lists the set instead,
 * until its caller or anyone who tidies has unpacked all steps.
 */
export const STAGING = `
  local STAGING = '>dI4I4'
  local function stepField(token, step) return '!g' .. token .. ':' .. step end

  -- When it expires, its steps, and how many of them are unpacked.
  local function findStaging(token)
    local packed = call('HGET', STATE, '!g' .. token)
    if packed then return decode(STAGING, packed) end
    return 0, 0, 0
  end

  local function stageStep(token, jobs)
    local expiry, steps = findStaging(token)
    leave('!g' .. double(expiry) .. token)
    enter('!g' .. double(now + ${STAGING_LIFETIME}) .. token)
    store('!g' .. token, encode(STAGING, now + ${STAGING_LIFETIME}, steps + 1, 0))
    store(stepField(token, steps + 1), jobs)
  end

  -- One that is committed has no expiry, and stays.
  local function dropStaging(token)
    local expiry, steps = findStaging(token)
    if expiry == 0 then return end
    leave('!g' .. double(expiry) .. token)
    drop('!g' .. token)
    for step = 1, steps do drop(stepField(token, step)) end
  end

  local function dropExpiredStaging()
    local entry = entries('!g', '1', now)[1]
    if entry then dropStaging(sub(entry, 11)) end
    return entry ~= nil
  end

  local function addToSet(set, packed)
    for _, job in ipairs(readJobs(packed)) do
      if known[job.ref] then displace(known[job.ref]) end
      job.set, set.unpacked = set.name, set.unpacked + 1
      add(job, set.createdAt, set.number + set.unpacked)
      if set.cancelled == 1 then finish(job, CANCELLED) end
    end
    dirtySets[set] = true
  end

  local function unpackStep(set)
    local _, steps, done = findStaging(set.token)
    local field = stepField(set.token, done + 1)
    addToSet(set, call('HGET', STATE, field))
    drop(field)
    if done + 1 < steps then return store('!g' .. set.token, encode(STAGING, 0, steps, done + 1)) end
    drop('!g' .. set.token)
    leave('!u' .. set.name)
  end`;
