import { LISTENER } from './names.js';
import type { Sockets } from './sockets.js';

const SWEEP_INTERVAL = 10_000;
const SWEEP_BATCH = 10_000;
const VACUUM_AFTER = 50_000;
/** A long transaction makes each vacuum slower and useless, so the next one waits this many times as long as it took. */
const VACUUM_DELAY_FACTOR = 10;

/** Keeps the tables small. */
export class Cleaner {
  private removed = 0;
  private nextVacuumAt = 0;

  constructor(private readonly sockets: Sockets) {
    sockets.repeat(SWEEP_INTERVAL, () => this.sweep());
  }

  /** Autovacuum looks only once a minute, and a busy queue leaves a million rows in that time. */
  readonly noteRemoved = (count: number): void => {
    this.removed += count;
    const startedAt = performance.now();
    if (this.removed < VACUUM_AFTER || startedAt < this.nextVacuumAt) return;
    [this.removed, this.nextVacuumAt] = [0, Infinity];
    const { slow, schema } = this.sockets;
    // For a role that does not own the table it does nothing, and autovacuum has to do.
    void Promise.allSettled([slow.query(`VACUUM (SKIP_LOCKED, TRUNCATE false) ${schema}.messages`)]).then(() => {
      this.nextVacuumAt = performance.now() + VACUUM_DELAY_FACTOR * (performance.now() - startedAt);
    });
  };

  /** Removes what has expired, and the messages of listeners that have gone. A failure waits for the next sweep. */
  private async sweep(): Promise<void> {
    const { slow, schema } = this.sockets;
    const gone = `SELECT name FROM ${schema}.queues() AS name
      WHERE starts_with(name, '${LISTENER}') AND name NOT IN (SELECT queue FROM ${schema}.routes)`;
    const conditions = {
      store: 'expires_at < now()',
      inbox: 'expires_at < now()',
      messages: `queue = ANY (ARRAY (${gone}))`,
    };
    const remove = async ([table, condition]: [string, string]): Promise<void> => {
      const chosen = `SELECT ctid FROM ${schema}.${table} WHERE ${condition} LIMIT ${SWEEP_BATCH} FOR UPDATE SKIP LOCKED`;
      const removal = `WITH removed AS (DELETE FROM ${schema}.${table} WHERE ctid = ANY (ARRAY (${chosen})) RETURNING 1)`;
      while (Number((await slow.query(`${removal} SELECT count(*) FROM removed`))[0]![0]) === SWEEP_BATCH);
    };
    await Promise.allSettled(Object.entries(conditions).map(remove));
  }
}
