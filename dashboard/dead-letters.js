import { call, purge, replay } from './api.js';
import { button, byId, counted, element, figure, say } from './dom.js';

let state;
let queue;
let offset = 0;
let pageSize = 0;
/** What the list was last asked to show. Browsing costs the broker more than counting, so it waits for a change. */
let requested;
let loading = false;

export const selectedQueue = () => queue;

export function selectQueue(name) {
  [queue, offset] = [name, 0];
  reload();
}

export function showDeadLetters(latest) {
  state = latest;
  const count = () => state.queues.find(({ name }) => name === queue)?.dead ?? 0;
  if (count() === 0) queue = state.queues.find(({ dead }) => dead > 0)?.name;
  const total = count();
  if (offset >= total) offset = 0;
  for (const id of ['replay-all', 'purge-all', 'dead-bar']) byId(id).hidden = total === 0;
  if (total > 0) return void load(total);
  requested = undefined;
  byId('dead-rows').replaceChildren();
  say('dead-empty', state.canCount ? 'No dead letters.' : `The ${state.backend} backend cannot list dead letters.`);
}

async function load(total) {
  const wanted = { queue, offset };
  const key = JSON.stringify([wanted, total]);
  if (key === requested || loading || !state.connected) return;
  [requested, loading] = [key, true];
  try {
    const page = await call('GET', 'dead', wanted);
    if (wanted.queue === queue) showPage(page, wanted, total);
    // A replayed letter may fail again and restore the count, so a list that disagrees with it is fetched again.
    const expected = Math.min(page.pageSize, total - wanted.offset);
    if (wanted.queue !== queue || page.letters.length !== expected) requested = undefined;
  } catch (error) {
    requested = undefined;
    say('dead-empty', `Cannot list the dead letters: ${error.message}`);
  } finally {
    loading = false;
  }
}

/** Every button acts on the queue that is on screen, whichever has been selected since. */
function showPage(page, { queue: name, offset: first }, total) {
  const end = first + page.letters.length;
  pageSize = page.pageSize;
  say('dead-empty', '');
  say('dead-queue', name);
  say('dead-range', end > first && `${figure(first + 1)}–${figure(end)} of ${figure(Math.max(total, end))}`);
  byId('older').hidden = byId('newer').hidden = first === 0 && total <= pageSize;
  byId('older').disabled = first === 0;
  byId('newer').disabled = end >= total;
  byId('replay-all').onclick = () => replay({ queue: name }).then(reload);
  byId('purge-all').onclick = () =>
    purge(`Purge every dead letter of ${name}?`, 'dead/purge', { queue: name }).then(reload);
  byId('dead-rows').replaceChildren(...page.letters.map((letter) => rowOf(name, letter)));
}

function rowOf(name, { id, reason, attempts, failedAt, text }) {
  const when = `${new Date(failedAt).toLocaleString()} · ${counted(attempts, 'attempt')}`;
  const footer = element('div', '', element('time', 'grow', when));
  const query = { queue: name, id };
  // A letter without an id cannot be picked on its own.
  if (id) {
    footer.append(
      button('Replay', 'action', () => replay(query).then(reload)),
      button('Purge', 'action danger', () =>
        purge(`Purge this dead letter of ${name}?`, 'dead/purge', query).then(reload),
      ),
    );
  }
  return element('li', '', element('p', 'reason bad', reason), element('code', 'payload', text), footer);
}

function reload() {
  requested = undefined;
  showDeadLetters(state);
}

function turn(pages) {
  offset = Math.max(0, offset + pages * pageSize);
  reload();
}

byId('older').onclick = () => turn(-1);
byId('newer').onclick = () => turn(1);
