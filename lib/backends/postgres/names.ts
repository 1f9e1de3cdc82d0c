export const DEFAULT_SCHEMA = 'protobunny';

/** The `owner` of a message that no session holds. */
export const Owner = { waiting: 0, delayed: -1 } as const;
/** Starts the name of a listener's queue, which no topic can. */
export const LISTENER = '~';
/** The `topic` of a route that has a pattern. */
export const ANY_TOPIC = '#';

export function quote(identifier: string): string {
  return `"${identifier.replaceAll('"', '""')}"`;
}
