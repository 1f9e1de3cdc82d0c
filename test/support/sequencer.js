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
  'test/docs',
  'operations/stats',
  'message/limits',
  'cli/commands',
  'cli/offline',
  'bus/unreadable',
  'operations/dashboard-module',
  'flow/brokers',
  'bus/dead-letters',
  'bus/timeouts',
  'bus/message-ids',
];

const rank = ({ path }) => LONGEST.findIndex((suite) => path.endsWith(`${suite}.spec.ts`)) + 1 || LONGEST.length + 1;

/** With no earlier run to go by, jest starts large files first, and a long suite would run alone at the end. */
export default class LongestFirst extends Sequencer {
  sort(tests) {
    return super.sort(tests).sort((a, b) => rank(a) - rank(b));
  }
}
