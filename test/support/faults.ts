// Faults for an app in this process, also on memory, which has no socket to put a proxy in front of.
import { BUS } from '../../lib/nest/tokens.js';

/** Drops its connection with nothing flushed. The app connects again by itself. */
export function cut(app) {
  const { link } = app.get(BUS);
  if (link.live) link.lose(link.live.connection, new Error('cut by the test'));
}

/** Ends it as a SIGKILL would, as far as the broker can tell. Give it a `shutdownTimeout` of 0. */
export function crash(app) {
  cut(app);
  app.get(BUS).link.state.dialing?.abort();
  return app.close();
}
