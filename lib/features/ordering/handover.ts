export const HANDOVER_LIFETIME = 30 * 24 * 3_600_000;

/** What one active replica tells the next. With none, there is nothing to wait for. */
export interface Handover {
  /** `running` is left by a replica that died, and `cut` by one that lived but could not give its messages back. */
  readonly state: 'running' | 'cut' | 'returned';
  /** How many replicas in a row died before the messages that they found had run. */
  readonly deaths: number;
  /** How many messages were given back. Unset if more may have been on their way. */
  readonly count?: number | undefined;
  /** The ids of the first of them, in order. A broker may put what was still on its way to the replica before these. */
  readonly oldest?: readonly string[] | undefined;
  /** The message that runs alone, and how many replicas it may have killed if this one dies too. */
  readonly suspect?: { readonly id: string; readonly losses: number } | undefined;
  /** For messages that wait for a retry: the id, the attempt, and when it is due on the store's clock. */
  readonly retries?: readonly (readonly [string, number, number])[];
}
