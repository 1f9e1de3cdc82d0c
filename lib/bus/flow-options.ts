/** What tells the messages of one account, customer or host from the others. */
export type MessageKey = string | number | bigint;

/** How often a handler may start, over all replicas. */
export interface RateLimit<T = unknown> {
  /** Starts within `per`. They are spread evenly. */
  max: number;
  /** In milliseconds, 100 or more. */
  per: number;
  /** Gives each key a limit of its own. A busy key delays no other. */
  key?: (payload: T) => MessageKey;
}

/** The options of `@Scheduled`. */
export interface ScheduleOptions {
  /** An IANA name, such as `Europe/Berlin`. Default `UTC`. */
  timeZone?: string;
  /** Default true: the latest tick that passed while no replica ran is published at the next start. */
  catchUp?: boolean;
  /** Replicas with one prefix and name share the schedule. Default: `Class.method`. */
  name?: string;
  /** The `name` of the connection that it publishes on. Default: the one without a name. */
  connection?: string;
}
