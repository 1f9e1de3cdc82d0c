import { existsSync, realpathSync } from 'node:fs';
import Sequencer from '@jest/test-sequencer';

/** Suites that take long for their size. Those that mostly wait take turns with those that keep a core busy. */
const LONGEST = [
  'bus/losses',
  'bus/recovery',
  'bus/troubled-workers',
  'bus/poison',
  'transports/contract',
  'bus/failures',
  'bus/model',
  'operations/stats',
  'bus/unreadable',
  'docs',
  'flow/brokers',
  'operations/doctor',
  'message/limits',
  'bus/take-ahead',
  'cli/commands',
  'bus/shutdown',
  'codegen/schema-rules',
  'bus/requests',
  'transports/rabbitmq',
  'operations/dashboard-module',
  'bus/timeouts',
  'cli/generate',
  'bus/async-context',
  'cli/offline',
  'transports/mqtt',
  'bus/bounds',
  'flow/schedules',
  'bus/dead-letters',
  'postgres/transactions',
  'bus/routing',
  'flow/store',
  'bus/groups',
  'codegen/types',
  'bus/message-ids',
].map(pathOf);

function pathOf(suite) {
  const file = new URL(`../${suite}.spec.ts`, import.meta.url);
  if (!existsSync(file))
    throw new Error(`There is no suite ${suite}. Rename or remove it in test/support/sequencer.js.`);
  return realpathSync(file);
}

const rank = ({ path }) => LONGEST.indexOf(path) + 1 || LONGEST.length + 1;

/** With no earlier run to go by, jest starts large files first, and a long suite would run alone at the end. */
export default class LongestFirst extends Sequencer {
  sort(tests) {
    return super.sort(tests).sort((a, b) => rank(a) - rank(b));
  }
}
