import { readdirSync, readFileSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import { Linter } from 'eslint';
import layers from '../scripts/eslint-layers.js';

function importsOf(file) {
  const found = [...readFileSync(file, 'utf8').matchAll(/from '(\.[^']*)\.js'/g)];
  return found.map(([, path]) => join(dirname(file), `${path}.ts`));
}

/** The first circle among these files. */
function circleAmong(files, importsOf) {
  const cleared = new Set();
  const visit = (file, path) => {
    if (path.includes(file)) return [...path.slice(path.indexOf(file)), file];
    if (cleared.has(file) || !files.includes(file)) return undefined;
    const circle = importsOf(file).reduce((found, next) => found ?? visit(next, [...path, file]), undefined);
    cleared.add(file);
    return circle;
  };
  return files.reduce((found, file) => found ?? visit(file, []), undefined);
}

it('no files import each other in a circle, not even for types', () => {
  const sources = readdirSync('lib', { recursive: true }).filter((name) => name.endsWith('.ts'));
  const files = sources.map((name) => join('lib', name));
  expect(circleAmong(files, importsOf)).toBeUndefined();
});

it('the search for circles finds one', () => {
  const imports = { a: ['b'], b: ['c'], c: ['b'] };
  expect(circleAmong(Object.keys(imports), (file) => imports[file])).toEqual(['b', 'c', 'b']);
});

it.each([
  ['features/pause/a.ts', '../../bus/bus.js', 0],
  ['features/index.ts', './pause/a.js', 0],
  ['bus/worker/steps/a.ts', '../../link/link.js', 0],
  ['bus/bus.ts', '../features/index.js', 1],
  ['bus/link/a.ts', '../worker/binding.js', 1],
  ['bus/worker/a.ts', '../bus.js', 1],
  ['features/pause/a.ts', '../ordering/ordering.js', 1],
  ['features/pause/a.ts', '../index.js', 1],
  ['backends/redis/a.ts', '../nats/names.js', 1],
  ['backends/redis/a.ts', '../../message/index.js', 1],
  ['store/a.ts', '../backends/built-in.js', 1],
  ['transport/a.ts', './kit/broadcast.js', 1],
  ['bus/a.ts', '@nestjs/common', 1],
])('the lint rule judges that %s importing %s has %d faults', (file, source, faults) => {
  const config = { files: ['**/*.ts'], plugins: { local: { rules: { layers } } }, rules: { 'local/layers': 'error' } };
  const messages = new Linter().verify(`import '${source}';`, config, resolve('lib', file));
  expect(messages.map(({ ruleId }) => ruleId)).toEqual(Array(faults).fill('local/layers'));
});
