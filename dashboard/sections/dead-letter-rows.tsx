import type { VNode } from 'preact';
import { LETTER_PARTS } from '../../lib/operations/letter-parts.js';
import { ActionButton } from '../parts/button.js';
import type { ActionKind, Letter } from '../protocol.js';
import { look } from '../state/view.js';
import { classes, counted, figure, when } from '../text.js';

/** Some of the letters that the search finds, and how many they are. */
export interface Pick {
  readonly reason?: string | undefined;
  readonly id?: string | undefined;
  readonly total: number;
}

export interface Picks {
  isOff(pick: Pick): boolean;
  runs(kind: ActionKind, id?: string): boolean;
  replay(pick: Pick): void;
  purge(pick: Pick): void;
}

interface RowProps {
  readonly isGone: boolean;
  readonly picks: Picks;
}

function Buttons({ pick, picks, isGone }: RowProps & { pick: Pick }): VNode {
  const runs = (kind: ActionKind): boolean => pick.id !== undefined && picks.runs(kind, pick.id);
  const isOff = isGone || pick.total === 0 || picks.isOff(pick) || runs('dead/replay') || runs('dead/purge');
  return (
    <>
      <ActionButton isOff={isOff} isBusy={runs('dead/replay')} onClick={() => picks.replay(pick)}>
        Replay
      </ActionButton>
      <ActionButton class="danger" isOff={isOff} isBusy={runs('dead/purge')} onClick={() => picks.purge(pick)}>
        Purge
      </ActionButton>
    </>
  );
}

interface ReasonProps extends RowProps {
  readonly reason: string;
  readonly count: number | undefined;
  readonly isPicked: boolean;
}

export function ReasonRow({ reason, count, isPicked, ...row }: ReasonProps): VNode {
  return (
    <div class={classes('group', row.isGone && 'gone')}>
      <button
        class="pick grow"
        aria-pressed={isPicked}
        onClick={() => look({ reason: isPicked ? undefined : reason, offset: undefined })}
      >
        <span class="tally">{count !== undefined && figure(count)}</span>
        <span>{reason || '(no reason)'}</span>
      </button>
      <Buttons {...row} pick={{ reason, total: count ?? 0 }} />
    </div>
  );
}

export function LetterRow({ letter, ...row }: RowProps & { letter: Letter }): VNode {
  const { id, reason, attempts, failedAt, text, stack, traceId, correlationId, headers, matches } = letter;
  const facts = [['Message id', id], ['Trace id', traceId], ['Correlation id', correlationId], ...headers];
  return (
    <li class={classes(row.isGone && 'gone')}>
      <p class="reason bad">{reason}</p>
      {matches.map((match) => (
        <p class="match">
          <span class="muted">Found in {LETTER_PARTS[match.part]}: </span>
          <code>
            {match.before}
            <mark>{match.text}</mark>
            {match.after}
          </code>
        </p>
      ))}
      <code class="payload">{text}</code>
      <details>
        <summary class="muted">Stack, ids and headers</summary>
        <dl>
          {facts.flatMap(([name, value]) =>
            value === undefined
              ? []
              : [
                  <dt class="muted">{name}</dt>,
                  <dd>
                    <code>{value}</code>
                  </dd>,
                ],
          )}
        </dl>
        {stack && <code class="payload stack">{stack}</code>}
      </details>
      <div>
        <time class="grow">
          {when(failedAt)} · {counted(attempts, 'attempt')}
        </time>
        {/* A letter without an id cannot be picked on its own. */}
        {id && <Buttons {...row} pick={{ id, total: 1 }} />}
      </div>
    </li>
  );
}
