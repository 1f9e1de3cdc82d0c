import { apiUrl } from './api.js';
import { showDeadLetters } from './dead-letters.js';
import { byId, say } from './dom.js';
import { showQueues } from './queues.js';
import { addTraffic } from './traffic.js';

function showStatus(label, banner) {
  say('status', label);
  say('banner', banner);
  byId('status').className = `pill ${banner ? 'bad' : 'good'}`;
  document.body.classList.toggle('away', Boolean(banner));
}

function showState(state) {
  say('where', `${state.backend} · prefix "${state.prefix}"`);
  byId('read-only').hidden = !state.readOnly;
  document.body.classList.toggle('read-only', state.readOnly);
  if (!state.connected) showStatus('Broker away', 'The broker is away. Counts are the last known. Reconnecting…');
  else showStatus('Connected', state.problem && `Cannot count the queues: ${state.problem}`);
  showDeadLetters(state);
  showQueues(state);
}

const events = new EventSource(apiUrl('events'));
events.addEventListener('state', ({ data }) => showState(JSON.parse(data)));
events.addEventListener('traffic', ({ data }) => addTraffic(JSON.parse(data)));
events.addEventListener('error', () => {
  showStatus('Stopped', '"protobunny ui" does not answer. Start it again, and open the new URL that it prints.');
});
