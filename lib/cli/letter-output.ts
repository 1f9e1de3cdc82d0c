// A dead letter as `dead list` prints it.
import type { DeadLetter } from '../bus/queues/dead-letter-reader.js';
import type { Rendering } from '../message/index.js';
import { traceIdOf, type LetterMatch } from '../operations/dead-letters.js';
import { LETTER_PARTS } from '../operations/letter-parts.js';
import { counted, paint } from './terminal.js';

type Letter = DeadLetter<unknown>;

export function letterJson(queue: string, letter: Letter, payload: Rendering): object {
  const { id, failedAt, attempts, reason, stack, correlationId, headers } = letter;
  return {
    queue,
    id,
    failedAt,
    attempts,
    reason,
    stack,
    correlationId,
    traceId: traceIdOf(letter),
    headers,
    ...payload.json(),
  };
}

export function letterText(
  queue: string,
  letter: Letter,
  payload: Rendering,
  matches: LetterMatch[],
  verbose: boolean,
): string {
  const { id, failedAt, attempts, reason, stack, correlationId, headers } = letter;
  const when = `${failedAt.toJSON()}, ${counted(attempts, 'attempt')}`;
  const facts = Object.entries({ 'trace id': traceIdOf(letter), 'correlation id': correlationId, ...headers }).filter(
    ([, value]) => value !== undefined,
  );
  const details = [...facts.map((pair) => pair.join(': ')), ...(stack?.split('\n') ?? [])];
  return [
    `${paint('cyan', queue)} ${paint('bold', id)} ${paint('dim', when)}`,
    `  ${paint('red', reason)}`,
    `  ${payload.text()}`,
    ...matches.map(
      ({ part, before, text, after }) =>
        `  ${paint('dim', `found in ${LETTER_PARTS[part]}: ${before}`)}${paint('bold', text)}${paint('dim', after)}`,
    ),
    ...(verbose ? details.map((line) => `  ${paint('dim', line)}`) : []),
  ].join('\n');
}
