import { Link } from '../../lib/bus/link/link.js';
import { SharedStore } from '../../lib/bus/link/shared-store.js';
import { resolveSettings } from '../../lib/config/resolve-settings.js';
import { Timers } from '../../lib/util/timers.js';
import { recordingLogger } from '../support/app.js';

/** Opens the store as a replica has it, each time over a link of its own, and closes the links after each test. */
export function useStores(target) {
  const links = [];
  afterEach(() => Promise.all(links.splice(0).map((link) => link.close())));
  return () => {
    const settings = resolveSettings(target.options(), recordingLogger(), {});
    links.push(new Link(settings));
    return new SharedStore(settings, links.at(-1), new Timers());
  };
}
