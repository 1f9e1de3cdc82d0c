import { Command, Option } from 'commander';
import { JOB_STATES } from '../../features/jobs/job.js';
import { integerFrom, JSON_FLAG, notEmpty, REVEAL_FLAG, YES_FLAG } from '../flags.js';
import { withWorkspaceFlags } from '../workspace.js';
import { cancel, replay } from './change.js';
import { list, show } from './read.js';
import { listSets, showSet } from './sets.js';

const TYPE = 'a job type, or a name that "queue list" prints';
const EXAMPLES = `
Examples:
  protobunny jobs list Export --state failed --key acme
  protobunny jobs cancel Export --key acme
  protobunny jobs cancel --set import-7`;

/** `protobunny jobs`. */
export function jobsCommand(): Command {
  const command = new Command('jobs')
    .description('list, show, cancel and replay jobs, and show their sets')
    .addHelpText('after', EXAMPLES);
  const subcommand = (name: string, description: string): Command =>
    withWorkspaceFlags(command.command(name))
      .description(description)
      .option(...JSON_FLAG);
  subcommand('list', "show a type's jobs, oldest first")
    .argument('<type>', TYPE)
    .addOption(new Option('--state <state>', 'only those in this state').choices(JOB_STATES))
    .option('--key <key>', 'only those of this key')
    .option('--limit <count>', 'the most to show', integerFrom(1), 100)
    .option('--after <id>', 'go on after this job, the last of the page before', notEmpty)
    .option('--newest-first', 'start with the newest')
    .option(...REVEAL_FLAG)
    .action(list);
  subcommand('show', 'show one job, with its progress, attempts, error, times, set and reply')
    .argument('<type>', TYPE)
    .argument('<id>', "the job's id")
    .option(...REVEAL_FLAG)
    .action(show);
  subcommand('cancel', 'cancel jobs by their ids, those of one key, or a set')
    .argument('[type]', TYPE)
    .argument('[ids...]', 'ids that "jobs list" prints')
    .option('--key <key>', "all of this key's jobs that have not ended", notEmpty)
    .option('--set <id>', "all of this set's jobs that have not ended; takes no type", notEmpty)
    .option(...YES_FLAG)
    .action(cancel);
  subcommand('replay', 'give failed jobs a fresh round of attempts, under their ids')
    .argument('<type>', TYPE)
    .argument('[ids...]', 'ids that "jobs list" prints (default: all that have failed)')
    .action(replay);
  subcommand('sets', 'list the sets of startAll, newest first')
    .option('--limit <count>', 'the most to show, up to 10000', integerFrom(1, 10_000), 100)
    .action(listSets);
  subcommand('set', 'show one set').argument('<id>', "the set's id").action(showSet);
  return command;
}
