// Writes the files of dashboard/ into a module, so that they reach the CommonJS build and bundled apps too.
import { mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';

const OUTPUT = 'lib/operations/dashboard/generated';

const files = readdirSync('dashboard').map((name) => [name, readFileSync(`dashboard/${name}`, 'utf8')]);
mkdirSync(OUTPUT, { recursive: true });
writeFileSync(
  `${OUTPUT}/assets.ts`,
  `export const ASSETS: ReadonlyMap<string, string> = new Map(${JSON.stringify(files)});\n`,
);
