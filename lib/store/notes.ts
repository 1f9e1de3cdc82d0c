/** How often a replica notes in the store what it runs. After three missed rounds, a note is gone. */
export const NOTE_INTERVAL = 60_000;
export const NOTE_LIFETIME = 3 * NOTE_INTERVAL;
