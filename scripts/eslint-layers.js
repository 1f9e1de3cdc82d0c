// The lint rule that holds the arrows of docs/architecture.md.
import { dirname, relative, resolve, sep } from 'node:path';
import { fileURLToPath } from 'node:url';

const LIB = fileURLToPath(new URL('../lib', import.meta.url));

/**
 * For a folder of lib/: its parts, from the lowest. A part may import those in earlier rows, and no other.
 * `*` stands for each other subfolder, and `.` for the other files.
 */
const ROWS = {
  '': [
    ['util'],
    ['message', 'transport'],
    ['errors.ts'],
    ['store'],
    ['backends'],
    ['config'],
    ['bus', 'codegen'],
    ['features'],
    ['operations'],
    ['nest'],
    ['testing'],
    ['cli'],
    ['.'],
  ],
  transport: [['.'], ['kit'], ['suite']],
  backends: [['.'], ['*'], ['built-in.ts']],
  bus: [['common'], ['link'], ['publish', 'queues'], ['request', 'worker'], ['.']],
  features: [['*'], ['index.ts']],
};

/** Arrows that point down, and are still not wanted. */
const BARRED = {
  backends: ['message'],
  cli: ['nest', 'testing'],
  ...Object.fromEntries(['features', 'operations', 'nest', 'testing'].map((layer) => [layer, ['codegen']])),
};
const WITH_NEST = ['nest', 'testing'];

function placeOf(rows, [name, ...deeper]) {
  const part = rows.flat().includes(name) ? name : deeper.length > 0 ? '*' : '.';
  return { name: part === '.' ? '.' : name, row: rows.findIndex((row) => row.includes(part)) };
}

/** Both are paths within lib/, as lists of names. */
function isAllowed(from, to) {
  if (BARRED[from[0]]?.includes(to[0])) return false;
  const depth = from.findIndex((name, index) => name !== to[index]);
  const rows = ROWS[from.slice(0, depth).join('/')];
  if (!rows) return true;
  const [own, other] = [from, to].map((path) => placeOf(rows, path.slice(depth)));
  return own.name === other.name || (other.row >= 0 && other.row < own.row);
}

export default {
  meta: { type: 'problem', schema: [] },
  create(context) {
    const pathOf = (file) => relative(LIB, file).split(sep);
    const from = pathOf(context.filename);
    function check({ source }) {
      if (typeof source?.value !== 'string') return;
      const refuse = (what) => context.report({ node: source, message: `${what}. See docs/architecture.md.` });
      if (source.value.startsWith('@nestjs/') && !WITH_NEST.includes(from[0])) refuse('This layer works without Nest');
      if (!source.value.startsWith('.')) return;
      const to = pathOf(resolve(dirname(context.filename), source.value.replace(/\.js$/, '.ts')));
      if (!isAllowed(from, to)) refuse(`lib/${from.join('/')} must not import lib/${to.join('/')}`);
    }
    return {
      ImportDeclaration: check,
      ImportExpression: check,
      ExportNamedDeclaration: check,
      ExportAllDeclaration: check,
      TSImportType: check,
    };
  },
};
