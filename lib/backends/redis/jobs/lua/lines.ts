/**
 * Each job has an entry under its key and stage, in the order of the numbers. One whose key is not empty has a second,
 * under its queue and stage. A line reads the entries under one such prefix, a page at a time.
 */
export const LINES = `
  local function openLine(prefix, page, after, isReversed)
    local from = isReversed and prefix .. (after and double(after) or LAST) or prefix .. (after and double(after) .. LAST or '')
    return { prefix = prefix, page = page, from = from, isReversed = isReversed, at = 1, read = false }
  end

  -- The next entry, if there is one.
  local function peek(line)
    local read, prefix = line.read, line.prefix
    if not read or line.at > line.page then
      if read then line.from, line.page = read[#read], min(line.page * 2, STEP) end
      local command, last = 'ZRANGEBYLEX', '(' .. prefix .. LAST
      if line.isReversed then command, last = 'ZREVRANGEBYLEX', '[' .. prefix end
      read = call(command, INDEX, '(' .. line.from, last, 'LIMIT', '0', line.page)
      line.read, line.at = read, 1
    end
    return read[line.at]
  end

  local function numberAt(line)
    local entry = peek(line)
    return entry and decode('>d', entry, #line.prefix + 1)
  end

  -- Moves past the entry that peek has found, and gives its job's ref and size.
  local function shift(line)
    local entry = line.read[line.at]
    local size, at = decode('>I4', entry, #line.prefix + 9)
    line.at = line.at + 1
    return sub(entry, at), size
  end

  local function countStages(queue, first, last)
    return countBetween(queue .. 'k' .. NUL, first, last) + countBetween(queue .. 's', first, last)
  end`;

/** Needs LINES. The refs of a queue's or a key's jobs in some stages, by number, and the number of the last. */
export const SELECT = `
  local function selectRefs(queue, home, stages, range)
    local roots = home ~= '' and { home .. NUL } or { queue .. 'k' .. NUL, queue .. 's' }
    local lines, heads, sign = {}, {}, range.isReversed and -1 or 1
    for _, root in ipairs(roots) do
      for stage in string.gmatch(stages, '.') do
        local line = openLine(root .. stage, min(range.limit, 32), range.after, range.isReversed)
        local number = numberAt(line)
        if number then lines[#lines + 1], heads[#lines + 1] = line, number end
      end
    end
    local refs, bytes, number = {}, range.bytes or math.huge, 0
    while #lines > 0 and #refs < range.limit and (bytes > 0 or #refs == 0) do
      local best = 1
      for at = 2, #lines do
        if heads[at] * sign < heads[best] * sign then best = at end
      end
      number = heads[best]
      if range.last and number > range.last then break end
      local ref, size = shift(lines[best])
      refs[#refs + 1], bytes = ref, bytes - size
      local head = numberAt(lines[best])
      if head then heads[best] = head else
        table.remove(lines, best)
        table.remove(heads, best)
      end
    end
    return refs, number
  end`;
