import Sequencer from '@jest/test-sequencer';

/** Small files that take long, as they run on every broker. The longest comes first. */
const LONGEST = [
  'bus/losses',
  'bus/recovery',
  'bus/troubled-workers',
  'transports/contract',
  'bus/failures',
  'flow/brokers',
  'bus/unreadable',
  'bus/poison',
  'bus/timeouts',
];

const rank = ({ path }) => LONGEST.findIndex((suite) => path.endsWith(`${suite}.spec.ts`)) + 1 || LONGEST.length + 1;

/** With no earlier run to go by, jest starts large files first, and a long suite would run alone at the end. */
export default class LongestFirst extends Sequencer {
  sort(tests) {
    return super.sort(tests).sort((a, b) => rank(a) - rank(b));
  }
}
