import { escapeControls, render } from '../../message/index.js';
import { PAGE_SIZE, preview, previewText } from './preview.js';
import type { SchedulePage } from './protocol.js';
import type { Request } from './query.js';

const MAX_CHARACTERS = 500;

/** Those made at run time, by name. `next` is the `after` of the following page. */
export async function schedulePage({ bus: { schedules, topics }, query }: Request): Promise<SchedulePage> {
  const [prefix, after] = [query.get('search') ?? undefined, query.get('after') ?? undefined];
  const found = await schedules.stored.list({ prefix, after, limit: PAGE_SIZE + 1 });
  return {
    schedules: found.slice(0, PAGE_SIZE).map(({ name, cron, timeZone, typeName, message, nextAt, lastAt, error }) => ({
      name: escapeControls(name),
      cron: previewText(cron, MAX_CHARACTERS),
      timeZone,
      typeName,
      message:
        message && preview(message.toBinary(), () => render(message, { types: topics.types }).text(), MAX_CHARACTERS),
      nextTick: nextAt.getTime(),
      lastTick: lastAt?.getTime(),
      error: error && previewText(error, MAX_CHARACTERS),
    })),
    next: found.length > PAGE_SIZE ? found[PAGE_SIZE - 1]!.name : undefined,
  };
}
