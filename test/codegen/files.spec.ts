import { symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { listFiles } from '../../lib/codegen/files.js';
import { generateCode } from '../../lib/codegen/index.js';
import { project, proto3 } from './project.js';

test('the walk leaves out dependencies and hidden files, and takes any other name', () => {
  const kept = ['(a) [1]/b.proto', 'a.proto', 'folder.proto/c.proto'];
  const left = ['.#a.proto', '.git/a.proto', 'node_modules/a.proto', 'x/node_modules/y/a.proto', 'a.proto.bak'];
  const directory = project(Object.fromEntries([...kept, ...left].map((name) => [name, ''])));
  expect(listFiles(directory, '.proto', true)).toEqual(kept);
  expect(listFiles(join(directory, '(a) [1]'), '.proto', true)).toEqual(['b.proto']);
  expect(listFiles(join(directory, 'missing'), '.proto', true)).toEqual([]);
});

test('the walk starts in a hidden folder or a dependency that is named', () => {
  const directory = project({ 'node_modules/.pnpm/protos/a.proto': '' });
  expect(listFiles(join(directory, 'node_modules/.pnpm/protos'), '.proto', true)).toEqual(['a.proto']);
});

test('links are followed only on request, and a dead link does no harm', () => {
  const [directory, shared] = [project({ 'a.proto': '' }), project({ 'b.proto': '' })];
  symlinkSync(shared, join(directory, 'shared'));
  symlinkSync(join(shared, 'b.proto'), join(directory, 'c.proto'));
  symlinkSync(join(directory, 'gone'), join(directory, 'dead.proto'));
  expect(listFiles(directory, '.proto', true)).toEqual(['a.proto', 'c.proto', 'shared/b.proto']);
  expect(listFiles(directory, '.proto', false)).toEqual(['a.proto']);
  expect(listFiles(join(directory, 'shared'), '.proto', false)).toEqual(['b.proto']);
});

test('a file that a loop of links gives two names is generated once', () => {
  const directory = project({ 'a.proto': proto3('message A {}') });
  symlinkSync(directory, join(directory, 'loop'));
  expect([...generateCode({ includeDirectories: [directory] }, 'js').files.keys()]).toEqual(['index.ts', 'a_pb.ts']);
});

test('a folder that is named like a file is only walked', () => {
  const directory = project({ 'com.acme.proto/README.md': '', 'com.acme.proto/a.proto': '' });
  expect(listFiles(directory, '.proto', true)).toEqual(['com.acme.proto/a.proto']);
});

test('what cannot be read is an error, and not a folder without files', () => {
  const directory = project({ 'a.proto': '' });
  // Unlike a missing permission, this stops root too.
  symlinkSync('self', join(directory, 'self'));
  expect(() => listFiles(directory, '.proto', true)).toThrow('ELOOP');
});
