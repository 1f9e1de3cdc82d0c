import { Command } from 'commander';
import type { AppBus } from '../features/index.js';
import type { StoredSchedule } from '../features/schedules/stored/protobunny-schedules.js';
import { escapeControls, render, type Rendering } from '../message/index.js';
import { clip } from '../util/text.js';
import { integerFrom, JSON_FLAG, notEmpty, REVEAL_FLAG } from './flags.js';
import { MAX_LISTED_CHARACTERS, noteMore, paint, print, printJson, printTable } from './terminal.js';
import { inWorkspace, withWorkspaceFlags, type WorkspaceFlags } from './workspace.js';

/** Each read goes through all schedules, and keeps this many in memory. */
const READ = 1_000;

interface Flags extends WorkspaceFlags {
  startsWith?: string;
  limit: number;
  after?: string;
  json?: boolean;
  reveal?: boolean;
}

/** `protobunny schedules`. */
export function schedulesCommand(): Command {
  return withWorkspaceFlags(new Command('schedules'))
    .description('list the schedules that replicas run, and those made at run time, with their next tick')
    .option('--starts-with <text>', 'only those whose name starts with this', notEmpty)
    .option('--limit <count>', 'the most to show of those made at run time', integerFrom(1), 100)
    .option('--after <name>', 'go on after this one, the last of the page before', notEmpty)
    .option(...JSON_FLAG)
    .option(...REVEAL_FLAG)
    .action((flags: Flags) =>
      inWorkspace(flags, async ({ bus }) => {
        bus.store.require('A schedule');
        await bus.connect();
        const declared = flags.after === undefined ? await printDeclared(bus, flags) : 0;
        const stored = bus.store.holdsJobs ? await printStored(bus, flags, declared > 0) : 0;
        if (declared + stored > 0 || flags.json) return;
        const isFiltered = (flags.startsWith ?? flags.after) !== undefined;
        await print(
          isFiltered ? 'No schedule matches.' : 'No running replica has a schedule, and none was made at run time.',
        );
      }),
    );
}

/** Resolves to how many it has shown. */
async function printDeclared(bus: AppBus, { startsWith = '', json }: Flags): Promise<number> {
  const rows = (await bus.schedules.list())
    .filter(({ name }) => name.startsWith(startsWith))
    .map((each) => ({ ...each, nextTick: new Date(each.nextTick).toJSON() }));
  if (json) for (const row of rows) await printJson(row);
  else if (rows.length > 0)
    await printTable(['SCHEDULE', 'CRON', 'TIME ZONE', 'NEXT TICK'], rows.map(Object.values<string>));
  return rows.length;
}

/** Resolves to how many it has shown. */
async function printStored(bus: AppBus, flags: Flags, followsTable: boolean): Promise<number> {
  const { startsWith: prefix, limit, json, reveal } = flags;
  for (let [shown, after] = [0, flags.after]; ;) {
    const page = await bus.schedules.stored.list({ prefix, after, limit: Math.min(limit - shown + 1, READ) });
    if (shown === 0 && page.length > 0 && !json)
      await print(`${followsTable ? '\n' : ''}${paint('bold', 'MADE AT RUN TIME')}`);
    for (const schedule of page) {
      if (shown === limit) {
        noteMore('There are more.', after!);
        return shown;
      }
      const message = schedule.message && render(schedule.message, { types: bus.topics.types, reveal });
      await (json ? printJson(storedJson(schedule, message)) : print(storedText(schedule, message)));
      [shown, after] = [shown + 1, schedule.name];
    }
    if (page.length < READ) return shown;
  }
}

function storedJson(schedule: StoredSchedule, message: Rendering | undefined): object {
  const { name, cron, timeZone, nextAt, lastAt, typeName, error } = schedule;
  return { name, cron, timeZone, nextTick: nextAt, lastTick: lastAt, typeName, ...message?.json(), error };
}

function storedText(schedule: StoredSchedule, message: Rendering | undefined): string {
  const { name, cron, timeZone, nextAt, lastAt, typeName, error } = schedule;
  const times = `${cron} (${timeZone}), next ${nextAt.toJSON()}${lastAt ? `, last ${lastAt.toJSON()}` : ''}`;
  const body = message ? clip(message.text(), MAX_LISTED_CHARACTERS) : '(the .proto files cannot read it)';
  return [
    `${paint('cyan', name)} ${paint('dim', times)}`,
    `${escapeControls(typeName)} ${body}`,
    ...(error === undefined ? [] : [paint('red', error)]),
  ].join('\n  ');
}
