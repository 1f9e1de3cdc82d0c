import { parseArgs } from 'node:util';
import { compare } from './compare.js';
import { againstCheckout, PLAN } from './plan.js';
import { cells, writeDocs } from './report.js';

const USAGE = `Usage: npm run bench -- [--only <regex>] [--rounds 9] [--duration 500] [--json] [--docs] [--profile <dir>] [--against <dir>]
  --only     runs the comparisons whose "section: work" matches, such as "Throughput: Redis"
  --json     prints the rows as JSON
  --docs     writes the tables and the chart of docs/performance.md
  --profile  leaves a CPU profile of each contender in a directory
  --against  leaves the peers out, and sets each row of ours against the same in another built checkout`;

const [text, flag] = [{ type: 'string' }, { type: 'boolean' }];
const { values } = parseArgs({
  options: {
    only: text,
    rounds: text,
    duration: text,
    profile: text,
    against: text,
    json: flag,
    docs: flag,
    help: flag,
  },
});
const settings = {
  rounds: Number(values.rounds ?? 9),
  duration: Number(values.duration ?? 500),
  profile: values.profile,
};
const plan = values.against ? PLAN.flatMap((comparison) => againstCheckout(comparison, values.against)) : PLAN;
const chosen = plan.filter(({ section, work }) => new RegExp(values.only ?? '', 'i').test(`${section}: ${work}`));
if (values.help || chosen.length === 0 || !(settings.rounds >= 1 && settings.duration > 0)) {
  console.error(USAGE);
  process.exit(values.help ? 0 : 2);
}

const rows = [];
const print = values.json ? console.error : console.log;
for (const comparison of chosen) {
  print(`\n${comparison.section}: ${comparison.work} (${comparison.unit})`);
  for (const row of await compare(comparison, settings)) {
    const [work, contender, median, spread, ratio, app, broker] = cells(row);
    if (work !== comparison.work && work !== rows.at(-1)?.work) print(` ${work}`);
    const cost = app && `${app} µs in the app${broker && `, ${broker} in the broker`}`;
    print(`  ${contender.padEnd(38)}${median.padStart(9)}  ${spread.padEnd(22)}${ratio.padEnd(8)}${cost}`);
    rows.push(row);
  }
}
if (values.json) console.log(JSON.stringify(rows, null, 2));
if (values.docs) await writeDocs(rows);
