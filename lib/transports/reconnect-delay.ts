/** The longest pause between two of the bus's attempts to reconnect. */
export const MAX_RECONNECT_DELAY = 5_000;
