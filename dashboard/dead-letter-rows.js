import { purge, replay } from './api.js';
import { button, counted, element, figure, when } from './dom.js';

/** The ids of the letters whose details are open. */
const opened = new Set();

export function letterRow(queue, letter, onChanged) {
  const { id, reason, attempts, failedAt, text } = letter;
  const footer = element('div', '', element('time', 'grow', `${when(failedAt)} · ${counted(attempts, 'attempt')}`));
  // A letter without an id cannot be picked on its own.
  if (id) footer.append(...actionButtons({ queue, id }, `Purge this dead letter of ${queue}?`, onChanged));
  return element(
    'li',
    '',
    element('p', 'reason bad', reason),
    element('code', 'payload', text),
    detailsOf(letter),
    footer,
  );
}

/** `filter` is the search that the count was made with, and the queue. */
export function reasonRow(filter, { reason, count, isPicked }, onPick, onChanged) {
  const pick = button('', 'pick grow', () => onPick(isPicked ? undefined : reason));
  pick.append(element('span', 'tally', figure(count)), element('span', '', reason || '(no reason)'));
  pick.setAttribute('aria-pressed', isPicked);
  const found = filter.search ? ' that the search finds' : '';
  const question = `Purge every dead letter of ${filter.queue} with the reason "${reason}"${found}?`;
  return element('div', 'group', pick, ...actionButtons({ ...filter, reason }, question, onChanged));
}

function actionButtons(query, question, onChanged) {
  return [
    button('Replay', 'action', () => replay(query).then(onChanged)),
    button('Purge', 'action danger', () => purge(question, 'dead/purge', query).then(onChanged)),
  ];
}

function detailsOf({ id, traceId, correlationId, headers, stack }) {
  const facts = [['Message id', id], ['Trace id', traceId], ['Correlation id', correlationId], ...headers].filter(
    ([, value]) => value !== undefined,
  );
  const list = element(
    'dl',
    '',
    ...facts.flatMap(([name, value]) => [element('dt', 'muted', name), element('dd', '', element('code', '', value))]),
  );
  const details = element('details', '', element('summary', 'muted', 'Stack, ids and headers'), list);
  if (stack) details.append(element('code', 'payload stack', stack));
  details.open = opened.has(id);
  details.ontoggle = () => (details.open ? opened.add(id) : opened.delete(id));
  return details;
}
