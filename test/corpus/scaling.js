// A benchmark: it prints times and asserts nothing.
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { generateCode } from '../../dist/esm/codegen/index.js';

const APIS = ['firestore', 'logging', 'pubsub', 'spanner'];
const MENTION = new RegExp(`google([./])(${APIS.join('|')})\\b`, 'g');

/** Times one copy of four APIs against ten copies, each in packages of its own. */
export function printScaling(corpus, protosIn, directory) {
  const originals = APIS.flatMap((api) => protosIn(`google/${api}`));
  const copies = Array.from({ length: 10 }, (_, copy) => {
    const rename = (text) => text.replace(MENTION, `google$1copy${copy}$1$2`);
    return originals.map((name) => {
      const path = join(directory, rename(name));
      mkdirSync(dirname(path), { recursive: true });
      writeFileSync(path, rename(readFileSync(join(corpus, name), 'utf8')));
      return path;
    });
  });
  const seconds = (files) => {
    const start = performance.now();
    generateCode({ includeDirectories: [directory, corpus], files }, 'js');
    return (performance.now() - start) / 1000;
  };
  // The large run goes first and warms the compiler up, so the ratio errs on the high side.
  const ten = seconds(copies.flat());
  const [, one] = copies
    .slice(0, 3)
    .map(seconds)
    .sort((a, b) => a - b);
  console.log(
    `scaling: ${originals.length} files in ${one.toFixed(2)} s, ` +
      `${originals.length * 10} files in ${ten.toFixed(2)} s (${(ten / one).toFixed(1)} times as long)`,
  );
}
