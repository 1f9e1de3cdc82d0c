import { readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';

function importsOf(file) {
  const found = [...readFileSync(file, 'utf8').matchAll(/from '(\.[^']*)\.js'/g)];
  return found.map(([, path]) => join(dirname(file), `${path}.ts`));
}

/** The first circle of imports among these files, type imports included. */
function circleAmong(files) {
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

const sourcesOf = (folder) =>
  readdirSync(folder, { recursive: true })
    .filter((name) => name.endsWith('.ts'))
    .map((name) => join(folder, name));

it('no files of the bus import each other in a circle', () => {
  expect(circleAmong(sourcesOf('lib/bus'))).toBeUndefined();
});

it.each(['message', 'codegen', 'operations', 'nest', 'cli'])('no files of %s import each other in a circle', (name) => {
  expect(circleAmong(sourcesOf(`lib/${name}`))).toBeUndefined();
});
