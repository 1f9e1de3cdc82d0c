import { spawnSync } from 'node:child_process';
import { existsSync, mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import { codeBlocks } from './support/code-blocks.js';

const PAGES = [
  'README.md',
  'sample/README.md',
  ...readdirSync('docs', { recursive: true })
    .filter((name) => name.endsWith('.md'))
    .map((name) => join('docs', name)),
];

it("the docs' TypeScript examples compile against the built package", () => {
  // Inside the checkout, where the package resolves itself by name.
  mkdirSync('.cache', { recursive: true });
  const project = mkdtempSync('.cache/docs-');
  const write = (path, text) => {
    mkdirSync(dirname(join(project, path)), { recursive: true });
    writeFileSync(join(project, path), text);
  };
  const node = (...args) => {
    const { status, stdout, stderr } = spawnSync(process.execPath, args, { encoding: 'utf8' });
    return status === 0 ? 'ok' : stdout + stderr;
  };
  try {
    const examples = PAGES.flatMap((page) =>
      codeBlocks(page, 'ts').map(({ code, path }, index) => [
        path ?? `src/${page.replace(/\W/g, '-')}-${index}.ts`,
        code,
      ]),
    );
    for (const [path, code] of examples) write(path, code);
    write('proto/mail.proto', codeBlocks('README.md', 'proto')[0].code);
    const compilerOptions = { noEmit: true, rootDir: '.', types: ['node', 'jest'] };
    write(
      'tsconfig.json',
      JSON.stringify({ extends: resolve('sample/tsconfig.json'), compilerOptions, include: ['.'] }),
    );

    const includes = ['-I', 'test/fixtures/proto', '-I', join(project, 'proto')];
    expect(node('dist/esm/cli/main.js', 'generate', ...includes, '--out', join(project, 'src/generated'))).toBe('ok');
    expect(node('node_modules/typescript/bin/tsc', '-p', project)).toBe('ok');
    expect(examples.length).toBeGreaterThan(15);
  } finally {
    rmSync(project, { recursive: true });
  }
}, 180_000);

it.each(PAGES)('the links of %s lead somewhere', (page) => {
  const links = [...readFileSync(page, 'utf8').matchAll(/\]\((?!https?:|#)([^)#]+)/g)].map(([, link]) => link);
  expect(links.filter((link) => !existsSync(join(dirname(page), link)))).toEqual([]);
});
