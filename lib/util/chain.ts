/** One rule of a pipeline: it wraps the rest, and is called once, at startup. */
export type Wrapper<Next> = (next: Next) => Next;

/** Joins steps around `last`, the first outermost. A step that is not needed is left `undefined`, and costs nothing. */
export function chain<Next>(steps: readonly (Wrapper<Next> | undefined)[], last: Next): Next {
  return steps.reduceRight((next, step) => step?.(next) ?? next, last);
}
