import { CODE_LENGTH } from '../layout.js';

/**
 * Whose turn it is. A key has a state while it sleeps or has waiting jobs, with a rising ticket for each rank in which
 * some wait. It is listed in one of three ways: by the time at which it wakes, as parked while a limit blocks it, or
 * else by its tickets. So a take meets a key that can give nothing only once.
 */
export const KEYS = `
  local RANKS, KEY = { HIGH, NORMAL, LOW }, '>ddddd'
  local keys, notes, noted = {}, {}, {}

  -- A key's tickets are its first three items. While it is parked, parked is one more than its running jobs.
  local function loadKeys(homes)
    local missing = {}
    for at = 1, #homes do
      if not keys[homes[at]] then missing[#missing + 1] = homes[at] end
    end
    for at, packed in ipairs(fetch(STATE, missing)) do
      local key = { 0, 0, 0, parked = 0, wakeAt = 0, packed = packed, home = missing[at] }
      if packed then key[1], key[2], key[3], key.parked, key.wakeAt = decode(KEY, packed) end
      keys[missing[at]] = key
    end
  end

  -- What saveKeys is to do. By rank: whether jobs wait, or UNSURE. Also isFreed and wakeAt.
  local UNSURE = 0
  local function noteOn(home)
    local note = notes[home]
    if not note then
      note = {}
      notes[home], noted[#noted + 1] = note, home
    end
    return note
  end

  local function listKey(act, home, packed)
    local queue, high, normal, low, parked, wakeAt = sub(home, 1, ${CODE_LENGTH}), decode(KEY, packed)
    if wakeAt > 0 then return act(queue .. 'z' .. double(wakeAt) .. home) end
    if parked > 0 then return act(queue .. 'p' .. double(parked) .. home) end
    if high > 0 then act(queue .. 't0' .. double(high) .. home) end
    if normal > 0 then act(queue .. 't1' .. double(normal) .. home) end
    if low > 0 then act(queue .. 't2' .. double(low) .. home) end
  end

  local function saveKey(home, key, note)
    for at = 1, 3 do
      local waits = note[RANKS[at]]
      if waits == UNSURE then
        drain()
        waits = #entries(home .. NUL .. RANKS[at], '1') > 0
      end
      if waits == false then key[at] = 0
      elseif waits and key[at] == 0 then
        turns = turns + 1
        key[at] = turns
      end
    end
    local hasJobs = key[1] + key[2] + key[3] > 0
    if note.isFreed or not hasJobs then key.parked = 0 end
    key.wakeAt = note.wakeAt or key.wakeAt
    local packed = (hasJobs or key.wakeAt > 0) and encode(KEY, key[1], key[2], key[3], key.parked, key.wakeAt)
    if packed == key.packed then return end
    if key.packed then listKey(leave, home, key.packed) end
    if packed then
      listKey(enter, home, packed)
      store(home, packed)
    else drop(home) end
    key.packed = packed
  end

  local function saveKeys()
    loadKeys(noted)
    for _, home in ipairs(noted) do saveKey(home, keys[home], notes[home]) end
    notes, noted = {}, {}
  end`;
