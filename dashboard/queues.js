import { purge } from './api.js';
import { selectedQueue, selectQueue } from './dead-letters.js';
import { button, byId, element, figure, say } from './dom.js';

const SVG = 'http://www.w3.org/2000/svg';
const CHART_WIDTH = 180;
const CHART_HEIGHT = 28;
const SPAN_STEP = 30;
// Rows are updated in place, so that a click or the focus survives the next count.
const updaters = new Map();

export function showQueues({ queues, canCount, backend, connected }) {
  byId('queue-table').hidden = queues.length === 0;
  const why = canCount
    ? 'No queues. Task types appear here by themselves; name a group with --group to see its queues.'
    : `The ${backend} backend cannot count queues. Live traffic still shows below.`;
  say('queues-empty', queues.length === 0 && why);
  // The charts share one time axis, which grows with the history: a point a second.
  const span = SPAN_STEP * Math.ceil(Math.max(1, ...queues.map(({ history }) => history.length)) / SPAN_STEP);
  say('span', `Waiting, last ${span < 60 ? `${span} s` : `${span / 60} min`}`);
  for (const queue of queues) {
    if (!updaters.has(queue.name)) updaters.set(queue.name, addRow(queue.name));
    updaters.get(queue.name)(queue, connected, span);
  }
}

function addRow(name) {
  const [waiting, workers, dead] = ['waiting', 'workers', 'dead'].map((kind) => element('td', `number ${kind}`));
  const svg = document.createElementNS(SVG, 'svg');
  const line = svg.appendChild(document.createElementNS(SVG, 'path'));
  svg.setAttribute('viewBox', `0 0 ${CHART_WIDTH} ${CHART_HEIGHT}`);
  svg.setAttribute('aria-hidden', 'true');
  const peak = element('span', 'muted');
  const open = button('Dead letters', '', () => selectQueue(name));
  const clear = button('Purge', 'action danger', () =>
    purge(`Purge every waiting message of ${name}?`, 'purge', { queue: name }),
  );
  const row = element('tr', '', element('td', '', element('code', '', name)), waiting, workers, dead);
  row.append(element('td', '', element('div', 'chart', svg, peak)), element('td', 'number', open, clear));
  byId('queue-rows').append(row);

  return (queue, connected, span) => {
    waiting.textContent = figure(queue.waiting);
    workers.textContent = figure(queue.workers);
    dead.textContent = figure(queue.dead);
    workers.classList.toggle('bad', queue.workers === 0 && queue.waiting > 0);
    dead.classList.toggle('bad', queue.dead > 0);
    row.classList.toggle('selected', name === selectedQueue());
    open.disabled = !connected || queue.dead === 0;
    clear.disabled = !connected || queue.waiting === 0;
    const highest = Math.max(0, ...queue.history);
    peak.textContent = `peak ${figure(highest)}`;
    line.setAttribute('d', chartPath(queue.history, span, highest));
  };
}

/** The newest count is at the right edge. An outage leaves a gap. */
function chartPath(history, span, highest) {
  const step = (count, index) => {
    if (count === null) return '';
    const y = CHART_HEIGHT - 2 - (count / (highest || 1)) * (CHART_HEIGHT - 4);
    const x = ((span - history.length + index) / span) * CHART_WIDTH;
    const point = `${x.toFixed(1)} ${y.toFixed(1)}`;
    return typeof history[index - 1] === 'number' ? `L${point}` : `M${point}h0`;
  };
  return history.map(step).join('');
}
