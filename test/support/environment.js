import { constants, createContext } from 'node:vm';
import { ModernFakeTimers } from '@jest/fake-timers';
import { ModuleMocker } from 'jest-mock';
import { installCommonGlobals } from 'jest-util';

/** Node's modules make these, so `instanceof` holds only with Node's own classes. */
const SHARED_CLASSES = ['ArrayBuffer', 'Uint8Array'];

/**
 * A sandbox with an ordinary global object. In jest's own, each use of a global such as `Math` or `Buffer` leaves
 * JavaScript for an interceptor and a proxy, which V8 cannot optimise.
 */
export default class PlainGlobalEnvironment {
  constructor({ projectConfig }) {
    const global = createContext(constants.DONT_CONTEXTIFY);
    for (const name of Object.getOwnPropertyNames(globalThis)) {
      if (!(name in global) || SHARED_CLASSES.includes(name)) lend(global, name);
    }
    global.global = global;
    // With V8's ten frames, a failure deep in a driver would not show the test's own line.
    global.Error.stackTraceLimit = 100;
    // Node 20 adds these two to its main context alone.
    for (const name of ['dispose', 'asyncDispose']) global.Symbol[name] ??= Symbol[name];
    installCommonGlobals(global, projectConfig.globals);

    this.global = global;
    this.moduleMocker = new ModuleMocker(global);
    this.fakeTimersModern = new ModernFakeTimers({ config: projectConfig, global });
  }

  async setup() {}

  async teardown() {
    this.fakeTimersModern.dispose();
    this.isTornDown = true;
  }

  exportConditions() {
    return ['node', 'node-addons'];
  }

  getVmContext() {
    return this.isTornDown ? null : this.global;
  }
}

/** Reads the global on first use, as reading some of them loads a module or prints a warning. */
function lend(global, name) {
  const set = (value) => Object.defineProperty(global, name, { value, configurable: true, writable: true });
  Object.defineProperty(global, name, { configurable: true, set, get: () => set(globalThis[name])[name] });
}
