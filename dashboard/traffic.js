import { arrange, byId, counted, element, figure, say } from './dom.js';

const KEPT_ROWS = 300;
const SAMPLING_NOTE_TIME = 10_000;
const LOGS = { cli: 'the terminal', app: "the app's log" };
const clock = new Intl.DateTimeFormat(undefined, { timeStyle: 'medium', hourCycle: 'h23' });
const list = byId('traffic-rows');
/** Newest first. Pausing freezes `shown`, while `latest` moves on. */
let latest = [];
let shown = [];
let paused = false;
let isListening = false;
let seenSinceTick = 0;
let tickedAt = performance.now();
/** The counts since sampling last began. */
let sampling;

export function addTraffic({ seen, rows }) {
  seenSinceTick += seen;
  if (seen > rows.length) sampling = { seen: 0, kept: 0, ...sampling, at: performance.now() };
  if (sampling) {
    sampling.seen += seen;
    sampling.kept += rows.length;
    say(
      'sampling',
      `Sampling: ${figure(sampling.kept)} of ${figure(sampling.seen)} messages decoded. The filter searches only the sample.`,
    );
  }
  const entries = rows.map((row) => ({ ...row, words: `${row.topic} ${row.text}`.toLowerCase() }));
  latest = [...entries.reverse(), ...latest].slice(0, KEPT_ROWS);
  if (!paused) render();
}

/** The banner already tells of a broker that is away. */
export function showListening({ connected, listening, host }) {
  isListening = connected && listening;
  const note = `This page is not listening to traffic. If that lasts, ${LOGS[host]} says why.`;
  say('not-listening', connected && !listening && note);
  render();
}

function render() {
  if (!paused) shown = latest;
  const filter = byId('filter').value.trim().toLowerCase();
  const nodes = shown.filter(({ words }) => words.includes(filter)).map((entry) => (entry.node ??= rowOf(entry)));
  arrange(list, nodes);
  const why =
    shown.length > 0
      ? 'No recent message matches the filter.'
      : isListening && 'No messages yet. They appear here as they are published.';
  say('traffic-empty', nodes.length === 0 && why);
}

function rowOf({ at, topic, text }) {
  const heading = element('div', '', element('time', '', clock.format(at)), element('code', 'topic', topic));
  return element('li', '', heading, element('code', 'payload', text));
}

byId('filter').oninput = render;
byId('pause').onclick = () => {
  paused = !paused;
  say('pause', paused ? 'Resume' : 'Pause');
  render();
};

setInterval(() => {
  const now = performance.now();
  const rate = Math.round((seenSinceTick * 1000) / (now - tickedAt));
  byId('rate').textContent = `${counted(rate, 'message')}/s${paused ? ' · paused' : ''}`;
  [seenSinceTick, tickedAt] = [0, now];
  if (sampling && !paused && now - sampling.at > SAMPLING_NOTE_TIME) {
    sampling = undefined;
    say('sampling', '');
  }
}, 1000);
render();
