import { escapeControls } from '../../message/index.js';
import { clip } from '../../util/text.js';
import { MAX_DECODED_BYTES } from '../dead-letters.js';

export const PAGE_SIZE = 20;
export const MAX_CHARACTERS = 4_000;

/** Text from anywhere, cut short and without control characters. */
export function previewText(text: string, most = MAX_CHARACTERS): string {
  return escapeControls(clip(text, most));
}

/** A body as text of bounded length, made at bounded cost. */
export function preview(body: { readonly length: number }, describe: () => string, most = MAX_CHARACTERS): string {
  if (body.length > MAX_DECODED_BYTES) return `(${body.length.toLocaleString('en')} bytes: too large to show)`;
  return clip(describe(), most);
}
