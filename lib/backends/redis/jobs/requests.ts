// A list travels as one argument, as each argument costs the driver and Redis alike. `lua/` reads these formats.
import { queuesOf, STEP, type Ending, type JobHold, type NewJob } from '../../../store/jobs.js';
import { codeOf, escape, homeOf, optional, refOf, Stage } from './layout.js';

/** With `STEP`, the most that one script takes of a set. */
export const STEP_BYTES = 2 * 2 ** 20;
const NUMBERS_SIZE = 21;

export function packJobs(jobs: readonly NewJob[]): Buffer {
  let size = 0;
  const texts = jobs.map(({ queue, id, key, rank, unique, metadata, body }) => {
    const code = codeOf(queue);
    const text = `${code}${rank}${refOf(code, id)}\0${homeOf(code, key)}\0${optional(unique)}\0${escape(metadata)}\0`;
    size += Buffer.byteLength(text) + NUMBERS_SIZE + body.length;
    return text;
  });
  const packed = Buffer.allocUnsafe(size);
  let at = 0;
  jobs.forEach(({ delay, debounce, replaces, body }, index) => {
    at += packed.write(texts[index]!, at);
    at = packed.writeDoubleBE(delay, at);
    at = packed.writeDoubleBE(debounce?.maxWait ?? -1, at);
    at = packed.writeUInt8(replaces ? 1 : 0, at);
    at = packed.writeUInt32BE(body.length, at);
    packed.set(body, at);
    at += body.length;
  });
  return packed;
}

export function sizeOf({ body, metadata }: NewJob): number {
  return body.length + metadata.length;
}

/** There is always one step, which may be empty. */
export function stepsOf(jobs: readonly NewJob[]): NewJob[][] {
  const steps: NewJob[][] = [[]];
  let bytes = 0;
  for (const job of jobs) {
    if (steps.at(-1)!.length === STEP || bytes >= STEP_BYTES) {
      steps.push([]);
      bytes = 0;
    }
    steps.at(-1)!.push(job);
    bytes += sizeOf(job);
  }
  return steps;
}

/** The names of the jobs' queues, a line each. */
export function packQueues(jobs: readonly NewJob[]): string {
  return queuesOf(jobs).join('\n');
}

export function packRefs(code: string, ids: readonly string[]): string {
  return packRows([...new Set(ids)], (id) => refOf(code, id));
}

export function packHold(code: string, { id, holder }: JobHold): string {
  return `${refOf(code, id)}\0${escape(holder)}`;
}

export function packEnding(code: string, ending: Ending): string {
  const { state, delay, keyDelay, isLost, metadata, reply } = ending;
  const how = `${state === 'waiting' ? '' : Stage[state]}\0${delay || ''}\0${keyDelay || ''}\0${isLost ? 1 : ''}`;
  return `${packHold(code, ending)}\0${how}\0${optional(metadata)}\0${optional(reply)}`;
}

export function packRows<Row>(rows: readonly Row[], pack: (row: Row) => string): string {
  let packed = '';
  for (const row of rows) packed += `${pack(row)}\0`;
  return packed;
}
