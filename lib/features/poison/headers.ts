/** They are stored with queued tasks and dead letters, so their meaning must never change. */
export const PoisonHeader = {
  /** How many workers it has lost. */
  losses: 'pb-losses',
  /** When it lost the latest, also where that did not count. */
  lostAt: 'pb-lost-at',
} as const;
