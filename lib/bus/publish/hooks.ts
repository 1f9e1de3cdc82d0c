import type { Publication, SendStep } from './outgoing.js';

/** How a feature takes part in publishing. */
export interface PublishHooks {
  /** Sees every message, result and reply, after the users' middleware. */
  readonly sendStep?: SendStep;
  /** Takes the `transaction` option, and gives what stores a publication in that transaction. */
  readonly joinTransaction?: (handle: object) => (publication: Publication) => Promise<void>;
}
