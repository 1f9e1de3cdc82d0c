import { jobScript, WRITES } from './base.js';
import { LINES, SELECT } from './lines.js';
import { RECORDS } from './records.js';
import { SETS } from './sets.js';

/** refs, isWatching */
export const GET = jobScript(
  WRITES,
  RECORDS,
  `
  local jobs, records = findAll(split(ARGV[1])), {}
  for _, job in ipairs(ARGV[2] ~= '' and jobs or {}) do
    if job.watched == 0 then
      job.watched = 1
      records[#records + 1], records[#records + 2] = job.ref, pack(job)
    end
  end
  writeAll('HSET', RECORDS, records)
  return answer(hasWritten, show(jobs))`,
);

/** queue, home, stages, after, isNewestFirst, limit, bytes */
export const LIST = jobScript(
  RECORDS,
  LINES,
  SELECT,
  `
  local queue, home, stages, after, isReversed, limit, bytes = unpack(ARGV)
  local range = { after = tonumber(after), isReversed = isReversed ~= '', limit = tonumber(limit), bytes = tonumber(bytes) }
  return show(findAll((selectRefs(queue, home, stages, range))))`,
);

/** queue, home */
export const COUNTS = jobScript(
  LINES,
  `
  local queue, home = ARGV[1], ARGV[2] .. NUL
  if home ~= NUL then
    return { countBetween(home, HIGH, LOW), countBetween(home, DELAYED, RETRYING), countBetween(home, RUNNING, MARKED),
      countBetween(home, FAILED, FAILED), 0 }
  end
  local due = countBetween(queue .. 'd', '', double(now))
  return { countStages(queue, HIGH, LOW) + due, countStages(queue, DELAYED, RETRYING) - due,
    countStages(queue, RUNNING, MARKED), countStages(queue, FAILED, FAILED), countBetween(queue .. 'w', double(now), '') }`,
);

export const QUEUES = jobScript(`
  local names = entries('!q', '-1')
  for at, entry in ipairs(names) do names[at] = sub(entry, 3) end
  return names`);

/** name */
export const GET_SET = jobScript(`return call('HGET', STATE, '!s' .. ARGV[1])`);

/** limit, key, the name to go on after */
export const LIST_SETS = jobScript(
  SETS,
  `
  local prefix, from = ARGV[2] == '' and '!s' or '!k' .. ARGV[2] .. NUL, LAST
  if ARGV[3] ~= '' then from = double((findSet(ARGV[3]) or { number = 0 }).number) end
  local fields = call('ZREVRANGEBYLEX', INDEX, '(' .. prefix .. from, '[' .. prefix, 'LIMIT', '0', ARGV[1])
  for at, entry in ipairs(fields) do fields[at] = '!s' .. sub(entry, #prefix + 9) end
  return fetch(STATE, fields)`,
);
