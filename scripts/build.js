// Builds dist/esm (the library and the CLI) and dist/cjs (the library alone).
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { chmodSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import './embed-dashboard.js';

const tsc = createRequire(import.meta.url).resolve('typescript/bin/tsc');

rmSync('dist', { recursive: true, force: true });
// Checking the types would take as long again, and `npm run typecheck` does that.
const builds = ['tsconfig.build.json', 'tsconfig.cjs.json'].map((project) =>
  once(spawn(process.execPath, [tsc, '-p', project, '--noCheck'], { stdio: 'inherit' }), 'exit'),
);
if ((await Promise.all(builds)).some(([status]) => status !== 0)) process.exit(1);
// A bundler lets a missing package pass only where its `require` stands right in a `try`, and tsc wraps it in a callback.
for (const name of readdirSync('dist/cjs', { recursive: true }).filter((path) => path.endsWith('.js'))) {
  const path = join('dist/cjs', name);
  const wrapped = /await Promise\.resolve\(\)\.then\(\(\) => (__importStar\(require\('[^']+'\)\))\)/g;
  writeFileSync(path, readFileSync(path, 'utf8').replace(wrapped, '$1'));
}
writeFileSync('dist/cjs/package.json', '{ "type": "commonjs" }\n');
chmodSync('dist/esm/cli/main.js', 0o755);
