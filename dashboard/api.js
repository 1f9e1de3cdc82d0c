import { byId, counted } from './dom.js';

const NOTICE_TIME = 6000;
const token = new URLSearchParams(location.search).get('token');
let noticeTimer;

export const apiUrl = (path, query) => `/api/${path}?${new URLSearchParams({ ...query, token })}`;

export async function call(method, path, query) {
  const response = await fetch(apiUrl(path, query), { method });
  if (!response.ok) throw new Error(await response.text());
  return response.json();
}

export const replay = (query) => act('dead/replay', query, 'Replayed');

export async function purge(question, path, query) {
  const dialog = byId('confirm');
  byId('question').textContent = question;
  dialog.returnValue = '';
  dialog.showModal();
  await new Promise((resolve) => dialog.addEventListener('close', resolve, { once: true }));
  if (dialog.returnValue === 'yes') await act(path, query, 'Purged');
}

async function act(path, query, verb) {
  const notice = byId('notice');
  notice.textContent = await call('POST', path, query).then(
    ({ count }) => `${verb} ${counted(count, 'message')}.`,
    (error) => error.message,
  );
  clearTimeout(noticeTimer);
  noticeTimer = setTimeout(() => notice.replaceChildren(), NOTICE_TIME);
}
