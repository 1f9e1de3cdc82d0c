import { readFileSync, writeFileSync } from 'node:fs';
import { format, resolveConfig } from 'prettier';

const DOCS = new URL('../docs/', import.meta.url);

function figure(value, unit) {
  if (unit === 'ms' || unit === 'µs') return value.toPrecision(value < 1 ? 2 : 3);
  return Number(value.toPrecision(3)).toLocaleString('en');
}

export function cells({ work, contender, unit, median, min, max, ratio, appTime, brokerTime }) {
  const spread = ratio === undefined ? '' : `${figure(min, unit)} to ${figure(max, unit)}`;
  return [
    work,
    contender,
    figure(median, unit),
    spread,
    ratio === undefined || ratio === 1 ? '' : `${ratio.toFixed(2)}×`,
    ...[appTime, brokerTime].map((time) => (time === undefined ? '' : figure(time))),
  ];
}

function markdown(head, body, textColumns) {
  const lines = [head, head.map((_, column) => (column < textColumns ? '---' : '--:')), ...body];
  return lines.map((line) => `| ${line.slice(0, head.length).join(' | ')} |`).join('\n');
}

/** For single runs: a line for each measure, and a column for each kind of work. */
function grid(rows) {
  const [works, measures] = ['work', 'contender'].map((key) => [...new Set(rows.map((row) => row[key]))]);
  const cell = (measure, work) => {
    const row = rows.find((each) => each.contender === measure && each.work === work);
    return row ? figure(row.median, row.unit) : '';
  };
  const body = measures.map((measure) => [measure, ...works.map((work) => cell(measure, work))]);
  return markdown([rows[0].unit, ...works], body, 1);
}

function table(rows) {
  const [{ unit, ratio }] = rows;
  if (ratio === undefined) return grid(rows);
  const head = ['Work', 'Contender', unit, 'Range', 'First row ÷ this'];
  if (rows.some(({ appTime }) => appTime !== undefined)) head.push('App µs');
  if (rows.some(({ brokerTime }) => brokerTime !== undefined)) head.push('Broker µs');
  const body = rows.map((row, index) => cells(row).with(0, row.work === rows[index - 1]?.work ? '' : row.work));
  return markdown(head, body, 2);
}

/** Replaces the tables in docs/performance.md that these rows belong to, and draws the chart. */
export async function writeDocs(rows) {
  const file = new URL('performance.md', DOCS);
  let text = readFileSync(file, 'utf8');
  for (const section of new Set(rows.map((row) => row.section))) {
    const block = new RegExp(`(<!-- ${section} -->)[^]*?(<!-- end -->)`);
    text = text.replace(block, `$1\n\n${table(rows.filter((row) => row.section === section))}\n\n$2`);
  }
  writeFileSync(file, await format(text, { ...(await resolveConfig(file)), parser: 'markdown' }));
  const charted = rows.filter(({ section, contender }) => section === 'Throughput' && !contender.includes(','));
  if (charted.length > 0) writeFileSync(new URL('throughput.svg', DOCS), await chart(charted));
}

async function chart(rows) {
  const [{ parse, View }, { compile }] = await Promise.all([import('vega'), import('vega-lite')]);
  const y = {
    field: 'contender',
    type: 'nominal',
    sort: null,
    title: null,
    axis: { minExtent: 120, ticks: false, labelPadding: 6 },
  };
  const x = (field) => ({ field, type: 'quantitative', axis: null });
  const color = { condition: { test: 'datum.ratio === 1', value: '#d9480f' }, value: '#adb5bd' };
  const { spec } = compile({
    title: {
      text: 'Messages a second, end to end',
      subtitle: 'Median and range of the rounds. Each panel has its own scale.',
      anchor: 'start',
    },
    data: { values: rows.map((row) => ({ ...row, label: figure(row.median, row.unit) })) },
    facet: { field: 'work', sort: null, title: null, header: { labelFontWeight: 'bold', labelFontSize: 12 } },
    columns: 2,
    spec: {
      width: 240,
      height: { step: 20 },
      encoding: { y },
      layer: [
        { mark: 'bar', encoding: { x: x('median'), color } },
        { mark: 'rule', encoding: { x: x('min'), x2: { field: 'max' } } },
        { mark: { type: 'text', align: 'left', dx: 4 }, encoding: { x: x('max'), text: { field: 'label' } } },
      ],
    },
    resolve: { scale: { x: 'independent', y: 'independent' } },
    config: { view: { stroke: null } },
    padding: 16,
  });
  return new View(parse(spec), { renderer: 'none' }).toSVG();
}
