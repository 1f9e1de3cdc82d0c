import type { BuiltInSettings } from './built-in-settings.js';

/** For state that outlives a connection: it is made once for each app, and goes with that app. */
export function perApp<State>(create: (settings: BuiltInSettings) => State): (settings: BuiltInSettings) => State {
  const states = new WeakMap<BuiltInSettings, State>();
  return (settings) => {
    if (!states.has(settings)) states.set(settings, create(settings));
    return states.get(settings)!;
  };
}
