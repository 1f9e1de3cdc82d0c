import { escapeControls } from '../message/index.js';
import type { Outcome, Watch } from '../operations/dead-letters.js';
import { ProgressBar } from './progress-bar.js';
import { INTERRUPTED, print, printJson } from './terminal.js';

const STALLED_AFTER = 3_000;

/** Runs work on a queue with a progress line, which is gone when it ends. Only a replay or a purge has a `signal`. */
export async function withProgress<Result>(
  label: string,
  work: (watch: Watch) => Promise<Result>,
  signal?: AbortSignal,
): Promise<Result> {
  const bar = new ProgressBar(1);
  // A listing gets no such notice, as it may only be waiting for the reader of its output.
  const stalled =
    signal && setTimeout(() => bar.say('Waiting for the broker, or for another caller...'), STALLED_AFTER);
  const onProgress: Watch['onProgress'] = ({ read, total = read, count }) => {
    stalled?.refresh();
    bar.total = Math.max(total, 1);
    bar.show(read, `, ${count} ${label}`);
  };
  try {
    return await work({ signal, onProgress });
  } finally {
    clearTimeout(stalled);
    bar.clear();
  }
}

/** Says how a replay or a purge ended. `text` has no full stop. */
export function printOutcome({ isStopped }: Outcome, json: object | undefined, text: string): Promise<void> {
  if (isStopped) process.exitCode = INTERRUPTED;
  if (json) return printJson({ ...json, stopped: isStopped || undefined });
  return print(escapeControls(isStopped ? `${text}, and then stopped. The rest are still there.` : `${text}.`));
}
