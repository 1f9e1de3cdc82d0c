import { createHash } from 'node:crypto';
import { ConfigurationError } from '../../errors.js';
import { readSafely } from '../../util/error-text.js';
import { show } from '../../util/text.js';

/** A mark as text that fits in a URL. Its checksum ties it to what it counted, so that it can never pick from another queue. */
export function writeMark(subject: string, content: unknown): string {
  const text = Buffer.from(JSON.stringify(content)).toString('base64url');
  return `${text}.${createHash('sha256').update(`${subject} ${text}`).digest('hex').slice(0, 12)}`;
}

export function readMark<Content>(subject: string, mark: string): Content {
  const json = Buffer.from(mark.split('.')[0]!, 'base64url').toString();
  const content = readSafely((): unknown => JSON.parse(json), undefined);
  if (content !== undefined && writeMark(subject, content) === mark) return content as Content;
  throw new ConfigurationError(`${show(mark)} is no mark of ${subject}. Pass the mark of their survey, unchanged.`);
}
