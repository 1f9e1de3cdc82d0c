export const byId = (id) => document.getElementById(id);

/** Strings become text nodes, so nothing from a message is ever read as markup. */
export function element(tag, className, ...children) {
  const node = Object.assign(document.createElement(tag), { className });
  node.append(...children);
  return node;
}

export function button(label, className, onclick) {
  return Object.assign(element('button', className, label), { onclick });
}

/** Shows a text, or hides the element when there is none. The same text is left alone, so it is announced once. */
export function say(id, text) {
  const node = byId(id);
  node.hidden = !text;
  if (node.textContent !== (text || '')) node.textContent = text || '';
}

export const figure = (count) => count.toLocaleString('en');
export const counted = (count, noun) => `${figure(count)} ${noun}${count === 1 ? '' : 's'}`;
