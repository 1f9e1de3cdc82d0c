import { join } from 'node:path';
import { stringLiteral } from '../../codegen/syntax.js';
import type { App } from './app.js';
import type { Plan } from './plan.js';
import { SourceFile } from './source-file.js';

const ESLINT_CONFIGS = ['mjs', 'js', 'cjs', 'ts', 'mts', 'cts'].map((extension) => `eslint.config.${extension}`);
const OLD_ESLINT_CONFIGS = ['', '.js', '.cjs', '.json', '.yml', '.yaml'].map((extension) => `.eslintrc${extension}`);
const WHAT = 'leaves generated code alone';

/** A formatter, or a linter with --fix, would rewrite generated files, and `generate --check` would then fail. */
export async function ignoreOutput(app: App, plan: Plan, output: string): Promise<void> {
  const has = (path: string): boolean => plan.has(path);
  if ('prettier' in app.dependencies || ['.prettierrc', '.prettierignore'].some(has)) {
    await addLine(plan, '.prettierignore', output);
  }
  if (OLD_ESLINT_CONFIGS.some(has)) await addLine(plan, '.eslintignore', output);
  const eslint = ESLINT_CONFIGS.find(has);
  if (eslint) await addPattern(app, plan, eslint, 'ignores', `${output}/**`);
  if (has('.oxlintrc.json')) await addPattern(app, plan, '.oxlintrc.json', 'ignorePatterns', `${output}/**`);
  const biome = ['biome.json', 'biome.jsonc'].find(has);
  if (biome && !plan.read(biome)?.includes(output))
    plan.leave(`Add this to files.includes in ${biome}:`, [`"!${output}"`]);
}

async function addLine(plan: Plan, path: string, line: string): Promise<void> {
  const text = plan.has(path) ? plan.read(path) : '';
  if (text === undefined) return plan.leave(`Add this to ${path}:`, [line]);
  if (text.split(/\r?\n/).some((each) => each.trim().replace(/^\/|\/(\*\*)?$/g, '') === line)) return;
  await plan.write(path, `${text}${text === '' || text.endsWith('\n') ? '' : '\n'}${line}\n`, WHAT);
}

async function addPattern(app: App, plan: Plan, path: string, key: string, pattern: string): Promise<void> {
  const before = plan.read(path);
  if (before?.includes(pattern)) return;
  const isJson = path.endsWith('.json');
  const [name, item] = isJson ? [JSON.stringify(key), JSON.stringify(pattern)] : [key, stringLiteral(pattern)];
  const source = SourceFile.parse(join(app.directory, path), before);
  const objects = source?.findAll(source.ts.isObjectLiteralExpression) ?? [];
  // For ESLint, `ignores` holds for all files only in an object that has nothing else.
  const owner = isJson
    ? objects[0]
    : objects.find(({ properties: [only, other] }) => only?.name?.getText() === key && !other);
  const text = owner && source!.addToList(owner, name, item) ? source!.text : undefined;
  if (text) await plan.write(path, text, WHAT);
  else plan.leave(`Add this to ${path}:`, [isJson ? `${name}: [${item}]` : `{ ${name}: [${item}] },`]);
}
