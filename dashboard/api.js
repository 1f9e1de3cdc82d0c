import { byId, counted } from './dom.js';

const NOTICE_TIME = 6000;
let noticeTimer;

/** Relative, so that it works under any path. The page's own query has the token and the connection. */
export function apiUrl(path, query = {}) {
  const all = new URLSearchParams(location.search);
  for (const name of ['queue', 'id', 'reason', 'search', 'offset']) all.delete(name);
  for (const [name, value] of Object.entries(query)) if (value !== undefined) all.set(name, value);
  return `api/${path}?${all}`;
}

export async function call(method, path, query) {
  const response = await fetch(apiUrl(path, query), { method });
  if (!response.ok) throw new Error(await response.text());
  return response.json();
}

export const replay = (query) => act('dead/replay', query, ({ count }) => `Replayed ${counted(count, 'message')}.`);

export const setPaused = (queue, paused) =>
  act(paused ? 'pause' : 'resume', { queue }, () => `${paused ? 'Paused' : 'Resumed'} ${queue}.`);

export async function purge(question, path, query) {
  const dialog = byId('confirm');
  byId('question').textContent = question;
  dialog.returnValue = '';
  dialog.showModal();
  await new Promise((resolve) => dialog.addEventListener('close', resolve, { once: true }));
  if (dialog.returnValue === 'yes') await act(path, query, ({ count }) => `Purged ${counted(count, 'message')}.`);
}

async function act(path, query, describe) {
  const notice = byId('notice');
  notice.textContent = await call('POST', path, query).then(describe, (error) => error.message);
  clearTimeout(noticeTimer);
  noticeTimer = setTimeout(() => notice.replaceChildren(), NOTICE_TIME);
}
