import { posix } from 'node:path';
import { buildSchema } from './build-schema.js';
import { emitModule } from './emit-module.js';
import { packageTree, type FileModel, type PackageModel } from './model.js';
import { exportName, publicName } from './names.js';
import { SchemaError } from './schema.error.js';
import type { SchemaInput } from './sources.js';
import { fileText, stringLiteral } from './syntax.js';

/** How generated files spell their imports of each other. */
export type ImportExtension = 'js' | 'ts' | 'none';

export interface GeneratedCode {
  /** The text of each file, by its path under the output directory. */
  files: Map<string, string>;
  warnings: string[];
}

/**
 * Turns `.proto` files, and those they import, into TypeScript. Nothing is written.
 * @throws SchemaError
 */
export function generateCode(input: SchemaInput, importExtension: ImportExtension): GeneratedCode {
  const schema = buildSchema(input);
  const files = new Map<string, string>();
  const specifier = (from: string, to: string): string => {
    const path = posix.relative(posix.dirname(`/${from}`), `/${to}`);
    return `${path.startsWith('../') ? '' : './'}${path}${importExtension === 'none' ? '' : `.${importExtension}`}`;
  };

  const owners = new Map<string, FileModel>();
  for (const file of schema.files) {
    const path = modulePath(file);
    const owner = owners.get(path);
    if (owner) {
      throw new SchemaError(file.path, undefined, `it and ${owner.path} would both become ${path}.ts; rename one`);
    }
    owners.set(path, file);
    files.set(
      `${path}.ts`,
      emitModule(file, (other) => specifier(path, modulePath(other))),
    );
  }

  const addIndex = (pkg: PackageModel): void => {
    const path = indexPath(pkg);
    files.set(
      `${path}.ts`,
      emitIndex(pkg, (other) => stringLiteral(specifier(path, other))),
    );
    pkg.children.forEach(addIndex);
  };
  addIndex(packageTree(schema.files));
  return { files, warnings: schema.warnings };
}

/** Characters that mean something in a URL are replaced, since an ES module's specifier is one. */
function modulePath({ name }: FileModel): string {
  return `${posix.normalize(name.replace(/\.proto$/, '').replace(/[^\p{L}\p{N}_./-]/gu, '_'))}_pb`;
}

function indexPath({ name }: PackageModel): string {
  return posix.join(...name.split('.'), 'index');
}

function emitIndex(pkg: PackageModel, quotedSpecifier: (path: string) => string): string {
  const types = pkg.files
    .filter((file) => file.types.length > 0)
    .flatMap((file) => {
      const names = file.types.map(publicName);
      const from = `from ${quotedSpecifier(modulePath(file))};`;
      const line = `export { ${names.join(', ')} } ${from}`;
      return line.length <= 120 ? [line] : ['export {', ...names.map((name) => `  ${name},`), `} ${from}`];
    });
  const children = [...pkg.children].map(
    ([segment, child]) => `export * as ${exportName(segment)} from ${quotedSpecifier(indexPath(child))};`,
  );
  const marker = [`export const $package = ${stringLiteral(pkg.name)};`];
  return fileText(pkg.name ? `Package: ${pkg.name}` : 'All packages', types, children, marker);
}
