import { readFileSync, symlinkSync } from 'node:fs';
import { join, resolve } from 'node:path';
import ts from 'typescript';
import { applyChanges, generateCode, planChanges } from '../../lib/codegen/index.js';
import { project, proto3 } from './project.js';

const schema = proto3(`package shop;
  enum Tier { TIER_FREE = 0; }
  message Order { string id = 1; }
  message Twin { string id = 1; }
  message Pay { oneof by { string card = 1; int64 cents = 2; Order order = 3; Tier tier = 4; bytes token = 5; } }`);

const prelude = `
  import { Ctx, Payload } from '@nestjs/microservices';
  import { OnMessage, OnResult, ProtobunnyContext, ProtobunnyService, Result, type Message } from 'nestjs-protobunny';
  import * as shop from './generated/shop/index.js';
  import { Order, Pay, Tier, Twin } from './generated/shop/index.js';
  type Same<A, B> = (<T>() => T extends A ? 1 : 2) extends <T>() => T extends B ? 1 : 2 ? true : false;
  declare const bunny: ProtobunnyService;
  declare const by: Pay['by'];`;

const method = (signature: string): string => `export class Handlers { ${signature} {} }`;
const exhaustive = (cases: string): string => `switch (by.case) { ${cases} break; default: by satisfies never; }`;

const accepted = [
  ...Object.entries({ card: 'string', cents: 'bigint', order: 'Order', tier: 'Tier', token: 'Uint8Array' }).map(
    ([name, type]) => `if (by.case === '${name}') true satisfies Same<typeof by.value, ${type}>;`,
  ),
  exhaustive("case 'card': case 'cents': case 'order': case 'tier': case 'token': case undefined:"),
  ...[
    '@OnMessage(Order) on(order: Order)',
    '@OnMessage(Order) on()',
    '@OnMessage(Order) on(order: Message)',
    '@OnMessage(Order) on(order: any)',
    '@OnMessage(Order) on(order: unknown)',
    '@OnMessage(Order) on(order?: Order)',
    '@OnMessage(Order) @OnMessage(Twin) on(either: Order | Twin)',
    '@OnMessage(Order) @OnResult(Order) on(either: Order | Result<Order>)',
    '@OnMessage(Order) on(@Ctx() context: ProtobunnyContext, @Payload() order: Order)',
    '@OnMessage(Order) on(@Ctx() context: ProtobunnyContext)',
    "@OnMessage(Order) on(@Payload('id') id: string)",
    '@OnMessage(shop) on(message: Message)',
    '@OnResult(Order) on(result: Result<Order>)',
    '@OnResult(Order) on(result: Result)',
    '@OnResult(Order) @OnResult(Twin) on(result: Result<Order | Twin>)',
    '@OnResult(Order) @OnResult(Twin) on(result: Result<Order> | Result<Twin>)',
  ].map(method),
  'bunny.subscribe(Order, (order) => true satisfies Same<typeof order, Order>);',
  'bunny.subscribe(Order, (either: Order | Twin, context: ProtobunnyContext) => {});',
  'bunny.subscribe(shop, (message) => true satisfies Same<typeof message, Order | Twin | Pay>);',
  'bunny.subscribeResults(Order, ({ source }) => true satisfies Same<typeof source, Order>);',
];

const MISMATCH = 'the parameter of this method must accept';
const refused: [code: string, error: string][] = [
  [exhaustive("case 'card': case 'cents': case 'order': case 'tier': case undefined:"), '"token"'],
  [exhaustive("case 'card': case 'cents': case 'order': case 'tier': case 'token':"), 'case: undefined'],
  ["if (by.case === 'cents') by.value satisfies string;", "'bigint'"],
  ...[
    '@OnMessage(Order) on(twin: Twin)',
    '@OnMessage(Order) on(twin?: Twin)',
    '@OnMessage(Order) on(twin: Twin, context: any)',
    '@OnMessage(Order) on(twin: Twin, context: unknown)',
    '@OnMessage(Order) on(@Ctx() context: ProtobunnyContext, @Payload() twin: Twin)',
    '@OnMessage(Order) @OnMessage(Twin) on(order: Order)',
    '@OnMessage(Order) on(result: Result<Order>)',
    '@OnResult(Order) on(result: Result<Twin>)',
    '@OnResult(Order) on(order: Order)',
  ].map((signature): [string, string] => [method(signature), MISMATCH]),
  ['bunny.subscribe(Order, (twin: Twin) => {});', 'No overload matches'],
  ['bunny.subscribe(shop, (twin: Twin) => {});', 'No overload matches'],
  ['bunny.subscribeResults(Order, (result: Result<Twin>) => {});', 'No overload matches'],
];

const readme = readFileSync('README.md', 'utf8');
const cases = [...accepted, ...refused.map(([code]) => code)];
const directory = project({
  'package.json': '{ "type": "module" }',
  'proto/shop.proto': schema,
  'proto/mail.proto': /```proto\n(.*?)```/s.exec(readme)![1]!,
  'readme.ts': /```ts\n(\/\/ src\/mail\.controller\.ts.*?)```/s.exec(readme)![1]!,
  ...Object.fromEntries(cases.map((code, index) => [`case${index}.ts`, `${prelude}\n${code}`])),
});
let program: ts.Program;

beforeAll(() => {
  symlinkSync(resolve('node_modules'), join(directory, 'node_modules'));
  const { files } = generateCode({ includeDirectories: [join(directory, 'proto')] }, 'js');
  applyChanges(join(directory, 'generated'), planChanges(join(directory, 'generated'), files));
  program = ts.createProgram(
    ['readme.ts', ...cases.map((_, index) => `case${index}.ts`)].map((name) => join(directory, name)),
    {
      ...{ target: ts.ScriptTarget.ES2023, module: ts.ModuleKind.NodeNext, types: ['node'], skipLibCheck: true },
      ...{ strict: true, isolatedModules: true, declaration: true },
      ...{ experimentalDecorators: true, emitDecoratorMetadata: true },
      paths: {
        'nestjs-protobunny': [resolve('lib/index.ts')],
        'nestjs-protobunny/runtime': [resolve('lib/runtime.ts')],
      },
    },
  );
}, 240_000);

function errorsIn(name: string): string[] {
  const file = program.getSourceFile(join(directory, name))!;
  return ts
    .getPreEmitDiagnostics(program, file)
    .map((error) => ts.flattenDiagnosticMessageText(error.messageText, ' '));
}

test.each(accepted)('compiles: %s', (code) => {
  expect(errorsIn(`case${cases.indexOf(code)}.ts`)).toEqual([]);
});

test.each(refused)('does not compile: %s', (code, error) => {
  expect(errorsIn(`case${cases.indexOf(code)}.ts`)).toEqual([expect.stringContaining(error)]);
});

test('the controller in the README compiles as printed', () => {
  expect(errorsIn('readme.ts')).toEqual([]);
});
