import assert from 'node:assert/strict';
import { mkdirSync, mkdtempSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { CACHE, runNode } from './tools.js';

/** Makes a project that has the build in the directory `library` installed, and removes it when the run ends. */
export async function createProject(library) {
  const project = mkdtempSync(join(CACHE, 'project-'));
  process.once('exit', () => rmSync(project, { recursive: true }));
  // Without a package.json of its own, it would be part of the package around it and import that by name.
  writeFileSync(join(project, 'package.json'), JSON.stringify({ name: 'app', type: 'module' }));
  mkdirSync(join(project, 'node_modules'));
  symlinkSync(library, join(project, 'node_modules/nestjs-protobunny'));

  writeFileSync(join(project, 'probe.js'), "console.log(import.meta.resolve('nestjs-protobunny'));");
  assertBuiltIn(library, fileURLToPath(await runNode(project, 'probe.js')));
  return project;
}

/** A release is unpacked inside today's checkout, so only `dist` tells the two apart. */
export function assertBuiltIn(library, file) {
  assert.ok(file.startsWith(join(library, 'dist/')), `nestjs-protobunny resolves to ${file}, outside ${library}/dist`);
}

export function writeTsconfig(project, base, compilerOptions, include) {
  const layout = { rootDir: '.', outDir: 'dist' };
  const config = { extends: base, compilerOptions: { ...layout, ...compilerOptions }, include };
  writeFileSync(join(project, 'tsconfig.json'), JSON.stringify(config));
}
