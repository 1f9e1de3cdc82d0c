import { getHeapStatistics } from 'node:v8';

/** About what V8 takes for each kind of value on a 64-bit machine, in bytes. */
export const Footprint = {
  slot: 8,
  object: 24,
  array: 32,
  /** An empty `{}`, which comes with room for four properties. */
  record: 56,
  /** A key and its place in a hash table. */
  entry: 64,
  /** A key that no earlier object had, and the hidden class that it brings. */
  newKey: 128,
  /** A string, a bigint or a boxed number, without its content. */
  boxed: 24,
  /** A typed array and its buffer, without their content. */
  bytes: 200,
} as const;

/** No input of this size comes near the limit, so it is not measured. */
export const SMALL_INPUT = 16 * 1024;

const MEBIBYTE = 1024 * 1024;
let limit: number | undefined;

/** One decoded value may take 40% of the heap. The rest is the app's, and V8's room for young objects. */
export function checkFootprint(bytes: number): void {
  limit ??= getHeapStatistics().heap_size_limit * 0.4;
  if (bytes <= limit) return;
  throw new Error(
    `decoded, it would take about ${Math.round(bytes / MEBIBYTE)} MiB, and the limit is 40% of this process's heap ` +
      `(${Math.round(limit / MEBIBYTE)} MiB); split it, or raise --max-old-space-size`,
  );
}
