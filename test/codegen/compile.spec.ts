import { spawnSync } from 'node:child_process';
import { mkdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { applyChanges, generateCode, planChanges } from '../../lib/codegen/index.js';
import { project, proto3 } from './project.js';

const AWKWARD =
  `Object Date Promise Uint8Array Error Symbol Array Record Message JsonValue class default string then name
  length prototype constructor toString toJSON toBinary typeName exports require undefined await type namespace NaN of
  __proto__ __esModule __importStar _ _1`.split(/\s+/);

const each = (declare: (name: string, no: number) => string): string =>
  AWKWARD.map((name, index) => declare(name, index + 1)).join('\n');

const protos = {
  'proto/names.proto': proto3(`package names;
    ${each((name) => `message ${name} { bytes data = 1; }`)}
    message Nested { ${each((name) => `message ${name} { message Deep {} }`)} }
    message Fields { ${each((name, no) => `.names.${name} ${name} = ${no};`)} }
    message Cases { oneof constructor_ { ${each((name, no) => `int32 ${name} = ${no};`)} } }
    message Values { enum E { ${each((name, no) => `${name} = ${no - 1};`)} } E e = 1; }`),
  'proto/my dir/a#1.proto': proto3(`package a.default; import "b.proto";
    import "google/protobuf/descriptor.proto"; import "google/protobuf/timestamp.proto"; import "protobunny/results.proto";
    extend google.protobuf.FieldOptions { string hint = 50000; }
    service Events { rpc Get(Event) returns (Event); }
    message Event { b.Event other = 1 [(hint) = "x", json_name = "it's\\\\"]; google.protobuf.Timestamp at = 2; }`),
  'proto/b.proto': proto3(`package b; import "protobunny/commons.proto";
    enum Tier { TIER_0 = 0; TIER_1 = 1; }
    enum ContentStatus { CONTENT_STATUS_NEW = 0; }
    message Content { enum Status { DONE = 0; } message Part { message Bit { int64 n = 1; } } }
    // @ts-expect-error */ is only text
    message Event { string line_1 = 1; }
    message Twin { string line_1 = 1; }
    message Rich {
      oneof pick { /* On. */ bool on = 1; int64 big = 2; Event event = 3; }
      repeated float weights = 4; map<string, Event> events = 5; commons.JsonContent data = 6; Rich next = 7;
    }`),
  'proto/empty.proto': '',
};

const program = `
import { Result, type Message, type MessageType } from 'nestjs-protobunny/runtime';
import type { MessageOf } from 'nestjs-protobunny/types';
import * as all from './generated/index.js';
import { Content, ContentStatus, Event, Rich, Tier, Twin } from './generated/b/index.js';

function label({ pick }: Rich): string {
  switch (pick.case) {
    case 'on': return String(pick.value satisfies boolean);
    case 'big': return String(pick.value satisfies bigint);
    case 'event': return pick.value.line1;
    case undefined: return 'none';
  }
}
function copy<T extends Message>(type: MessageType<T>, message: T): T {
  return type.fromBinary(message.toBinary());
}
interface Dto { id: string }

export function typeChecks(rich: Rich, dto: Dto, any: MessageOf<typeof all>): unknown[] {
  const take = (event: Event) => event;
  const made = <T extends Message>(type: MessageType<T>): T => new type();
  return [
    made(Event).line1, Event.fromJSON({}).line1, rich.makeResult() satisfies Result<Rich>,
    new Rich({ ...rich, data: dto, weights: new Float32Array(1), events: { a: { line1: '' } }, next: { next: rich } }),
    new all.a.default$.Event({ at: new Date() }).at?.toDate(),
    any.$typeName === 'b.Content.Part.Bit' && any.n,
    // @ts-expect-error a carrier is no member of a package
    any.$typeName === 'commons.JsonContent',
    // @ts-expect-error same shape, other type
    take(new Twin()),
    // @ts-expect-error same shape, other type
    new Rich({ events: { a: new Twin() } }),
    // @ts-expect-error unknown key
    new Event({ line_1: '' }),
    // @ts-expect-error the value does not fit the case
    new Rich({ pick: { case: 'on', value: 1 } }),
  ];
}

const bit: Content.Part.Bit = new Content.Part.Bit({ n: 1 });
const status: Content.Status = Content.Status.DONE;
const fields = new all.names.Fields({ toJSON$: { data: Uint8Array.of(1) }, Proto: {}, constructor$: {}, then: {} });
console.log(JSON.stringify([
  label(copy(Rich, new Rich({ pick: { case: 'big', value: 7 } }))),
  bit, status, Tier.TIER_1, ContentStatus.NEW,
  copy(all.names.Fields, fields),
  new all.names.Values({ e: all.names.Values.E.__proto__$ }),
  new all.a.default$.Event({ other: { line1: 'x' } }),
  [all.names.Object, all.names.class, all.names.__proto__$, all.names.Nested.name$.Deep].map((type) => type.typeName),
]));
`;

const node = (cwd: string, ...args: string[]) => spawnSync(process.execPath, args, { cwd, encoding: 'utf8' });
const tsc = resolve('node_modules/typescript/bin/tsc');
const library = project({});

beforeAll(() => {
  symlinkSync(resolve('node_modules'), join(library, 'node_modules'));
  for (const [folder, module] of [
    ['esm', 'esnext'],
    ['cjs', 'commonjs'],
  ] as const) {
    const flags = `--ignoreConfig --noCheck --declaration --target es2023 --moduleResolution bundler --module ${module}`;
    expect(node('.', tsc, 'lib/runtime.ts', ...flags.split(' '), '--outDir', join(library, folder)).stdout).toBe('');
    writeFileSync(
      join(library, folder, 'package.json'),
      JSON.stringify({ type: folder === 'esm' ? 'module' : 'commonjs' }),
    );
  }
  const entry = (path: string) => ({ import: `./esm/${path}.js`, require: `./cjs/${path}.js` });
  const exports = { './runtime': entry('runtime'), './types': entry('message/types') };
  writeFileSync(join(library, 'package.json'), JSON.stringify({ exports }));
});

test.each([
  ['module', 'js'],
  ['commonjs', 'none'],
] as const)('awkward schemas compile strictly and run in a %s package', (type, extension) => {
  const compilerOptions = {
    ...{ target: 'es2022', module: 'nodenext', types: [], rootDir: '.', outDir: 'out', declaration: true },
    ...{ strict: true, isolatedModules: true, verbatimModuleSyntax: type === 'module', noUnusedLocals: true },
    ...{ noImplicitOverride: true, exactOptionalPropertyTypes: true, skipLibCheck: true },
  };
  const directory = project({
    ...protos,
    'main.ts': program,
    'package.json': JSON.stringify({ type }),
    'tsconfig.json': JSON.stringify({ compilerOptions, files: ['main.ts'] }),
  });
  mkdirSync(join(directory, 'node_modules'));
  symlinkSync(library, join(directory, 'node_modules/nestjs-protobunny'));
  const { files } = generateCode({ includeDirectories: [join(directory, 'proto')] }, extension);
  applyChanges(join(directory, 'generated'), planChanges(join(directory, 'generated'), files));

  expect(node(directory, tsc).stdout).toBe('');
  const { stdout, stderr } = node(directory, 'out/main.js');
  expect(stderr).toBe('');
  expect(JSON.parse(stdout)).toEqual<unknown[]>([
    '7',
    { n: '1' },
    0,
    1,
    0,
    { then: {}, constructor: {}, toJSON: { data: 'AQ==' }, Proto: {} },
    { e: '__proto__' },
    { "it's\\": { line1: 'x' } },
    ['names.Object', 'names.class', 'names.__proto__', 'names.Nested.name.Deep'],
  ]);
});
