import { join } from 'node:path';
import { generateCode } from '../../lib/codegen/index.js';
import { project, proto3 } from './project.js';

const pathsOf = (packages: Record<string, string>): string[] => {
  // A directory for each, so that the sources stay apart where file names ignore case.
  const includeDirectories = Object.entries(packages).map(([name, pkg]) =>
    project({ [name]: proto3(pkg && `package ${pkg};`) }),
  );
  const { files } = generateCode({ includeDirectories }, 'js');
  return [...files.keys()].filter((path) => path !== 'index.ts').sort();
};

test.each<[string, Record<string, string>, string[]]>([
  ['files that differ by case', { 'a.proto': '', 'A.proto': '' }, ['A$_pb.ts', 'a_pb.ts']],
  ['folders that differ by case', { 'x/a.proto': '', 'X/b.proto': '' }, ['X$/b_pb.ts', 'x/a_pb.ts']],
  [
    'packages that differ by case',
    { 'a.proto': 'Shop', 'b.proto': 'shop' },
    ['Shop$/index.ts', 'a_pb.ts', 'b_pb.ts', 'shop/index.ts'],
  ],
  ['a package and a folder that differ by case', { 'shop/a.proto': 'Shop' }, ['Shop/index.ts', 'shop$/a_pb.ts']],
  ['files that differ by punctuation', { 'a b.proto': '', 'a_b.proto': '' }, ['a_b$_pb.ts', 'a_b_pb.ts']],
  ['a file and a package named index', { 'index.proto': 'index' }, ['index/index.ts', 'index_pb.ts']],
  ['dots', { 'index.ts/a.d.b.proto': '' }, ['index_ts/a_d_b_pb.ts']],
  ['special folders', { 'a.proto': 'aux.node_modules' }, ['a_pb.ts', 'aux$/index.ts', 'aux$/node_modules$/index.ts']],
])('%s get paths that work on every file system', (_, packages, paths) => {
  expect(pathsOf(packages)).toEqual(paths);
});

test('the output depends neither on where the files are nor on the order in which they are named', () => {
  const sources = {
    'a.proto': proto3('package p; import "c.proto"; message A { q.C c = 1; }'),
    'b.proto': proto3('package p; message B {}'),
    'c.proto': proto3('package q; message C {}'),
  };
  const generate = (names: string[]) => {
    const directory = project(sources);
    const files = names.map((name) => join(directory, name));
    return [...generateCode({ includeDirectories: [directory], files }, 'js').files];
  };
  expect(generate(['c.proto', 'b.proto', 'a.proto'])).toEqual(generate(['a.proto', 'b.proto']));
});
