import { checkFunction, waitRules } from '../../config/option-rules.js';
import { checkText, integerFrom, rule, shape } from '../../config/rules.js';
import { ConfigurationError } from '../../errors.js';
import { isRecord } from '../../util/is-record.js';
import type { DeadLetterFilter, DeadLetterPage, DeadLetterSelection } from './protobunny-queue.js';
import type { PurgeOptions, QueueProgressOptions } from './protobunny-queue.js';

const MAX_PAGE_MIB = 256;

const checkIds = rule('a list of ids', (ids) => Array.isArray(ids) && ids.every((id) => typeof id === 'string'));
const checkFilled = rule('text that is not empty', (value) => typeof value === 'string' && value !== '');
const filterRules = { ids: checkIds, reason: checkText, search: checkFilled };
const progressRules = { signal: waitRules.signal, onProgress: checkFunction };
const checkSelection = shape<DeadLetterSelection>({ ...filterRules, mark: checkFilled });

export const checkPage = shape<DeadLetterPage>({ offset: integerFrom(0), limit: integerFrom(1) });
export const checkFilter = shape<DeadLetterFilter>(filterRules);
export const checkProgressOptions = shape<QueueProgressOptions>(progressRules);
export const checkPurgeOptions = shape<PurgeOptions>({ ...progressRules, mark: checkFilled });

/** A selection with nothing set is refused, as a filter that was lost by mistake would pick the whole queue. */
export function selectionOf(which: unknown): DeadLetterSelection {
  const path = 'The dead letters to pick';
  if (which === undefined) return {};
  if (!isRecord(which) || Symbol.iterator in which || which instanceof Promise) {
    checkIds(which, path);
    return { ids: which as string[] };
  }
  const selection = checkSelection(which, path);
  if (Object.values(selection).some((value) => value !== undefined)) return selection;
  throw new ConfigurationError(`${path} have no ids, reason, search or mark. Give one, or pass nothing to pick all.`);
}

/** Refuses a page that has grown too large after `fitting` entries. Cut short, it would look like the last page. */
export function checkPageBytes(page: string, bytes: number, fitting: number): void {
  if (bytes <= MAX_PAGE_MIB * 2 ** 20 || fitting === 0) return;
  throw new ConfigurationError(`${page} would have more than ${MAX_PAGE_MIB} MiB. Pass a limit of ${fitting} or less.`);
}
