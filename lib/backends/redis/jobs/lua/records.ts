import { CODE_LENGTH } from '../layout.js';
import { placeOf } from './base.js';

/** Reads records, each once in a script. A time of 0 and an empty text stand for none. */
export const RECORDS = `
  local RECORD = '>c1c1BBI4dddddc12c${CODE_LENGTH}ssssssss'
  local known = {}

  local function pack(job) return encode(RECORD, unpack(job, ${placeOf('stage')}, ${placeOf('joined')})) end

  -- Afterwards, known has the job of each ref, or false.
  local function load(refs)
    local missing, size = {}, 0
    for at = 1, #refs do
      if known[refs[at]] == nil then
        size = size + 1
        missing[size] = refs[at]
      end
    end
    local records = fetch(RECORDS, missing)
    for at = 1, size do
      local ref, packed = missing[at], records[at]
      known[ref] = packed and { ref, packed, false, false, false, decode(RECORD, packed) }
    end
  end

  local function find(ref)
    load({ ref })
    return known[ref]
  end

  local function findAll(refs)
    load(refs)
    local jobs = {}
    for at = 1, #refs do jobs[#jobs + 1] = known[refs[at]] or nil end
    return jobs
  end

  -- For the caller. All changes must have been saved.
  local function show(jobs)
    local refs, records = {}, {}
    for at = 1, #jobs do
      local job = jobs[at]
      refs[at], records[at] = job.ref, job.packed
    end
    return { refs, records, fetch(BODIES, refs) }
  end`;
