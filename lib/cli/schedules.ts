import { Command } from 'commander';
import { print, printJson, printTable } from './terminal.js';
import { inWorkspace, withWorkspaceFlags, type WorkspaceFlags } from './workspace.js';

/** `protobunny schedules`. */
export function schedulesCommand(): Command {
  return withWorkspaceFlags(new Command('schedules'))
    .description('list the schedules that replicas run, with their next tick')
    .option('--json', 'print one JSON object a line')
    .action((flags: WorkspaceFlags & { json?: boolean }) =>
      inWorkspace(flags, async ({ bus }) => {
        bus.store.require('A schedule');
        await bus.connect();
        const rows = (await bus.schedules.list()).map((each) => ({
          ...each,
          nextTick: new Date(each.nextTick).toJSON(),
        }));
        if (flags.json) for (const row of rows) await printJson(row);
        else if (rows.length === 0) await print('No running replica has a schedule.');
        else await printTable(['SCHEDULE', 'CRON', 'TIME ZONE', 'NEXT TICK'], rows.map(Object.values<string>));
      }),
    );
}
