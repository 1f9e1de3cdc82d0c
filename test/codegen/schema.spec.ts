import { generateCode, loadMessages, SchemaError } from '../../lib/codegen/index.js';
import { hasOwnTopic, topicNameOf, typesIn } from '../../lib/message/index.js';
import { project, proto3 } from './project.js';

const generate = (files: Record<string, string | Uint8Array>) =>
  generateCode({ includeDirectories: [project(files)] }, 'js');

describe('files as people save them', () => {
  const text = proto3('// Café\n// two\nmessage A { string id = 1; }');
  const utf16 = Buffer.from(`\ufeff${text}`, 'utf16le');

  test.each<[string, string | Uint8Array]>([
    ['BOM and CRLF', `\ufeff${text.replaceAll('\n', '\r\n')}`],
    ['UTF-16LE', utf16],
    ['UTF-16BE', Buffer.from(utf16).swap16()],
    ['UTF-16 with no BOM', utf16.subarray(2)],
    ['Latin-1', Buffer.from(text, 'latin1')],
  ])('%s gives the same output as a clean file', (_, saved) => {
    expect(generate({ 'a.proto': saved })).toEqual(generate({ 'a.proto': text }));
  });
});

test('comments and deprecation become doc comments that cannot end early', () => {
  const source = proto3('// matches shops/*/orders\nmessage A {\n  int32 n = 1 [deprecated = true]; // old\n}');
  const code = generate({ 'a.proto': source }).files.get('a_pb.ts');
  expect(code).toContain('/** matches shops/*\\/orders */');
  expect(code).toContain('   * old\n   * @deprecated\n');
});

test('a reference resolves in the innermost scope that has it', () => {
  const { a } = loadMessages({
    includeDirectories: [
      project({ 'a.proto': proto3('package a; message B {} message A { message B {} B near = 1; .a.B far = 2; }') }),
    ],
  }) as any;
  const { near, far } = new a.A({ near: {}, far: {} });
  expect([near.$typeName, far.$typeName]).toEqual(['a.A.B', 'a.B']);
});

test('of two types that share a topic, the altered one is refused', () => {
  const input = {
    includeDirectories: [project({ 'a.proto': proto3('package a; message T { message In {} } message TIn {}') })],
  };
  expect(generateCode(input, 'js').warnings).toEqual([expect.stringContaining('a.T.In would share the topic "a.TIn"')]);
  const [, nested, flat] = typesIn(loadMessages(input));
  expect([hasOwnTopic(nested!), hasOwnTopic(flat!), topicNameOf(flat!)]).toEqual([false, true, 'a.TIn']);
  expect(() => topicNameOf(nested!)).toThrow(/a\.T\.In .* with a\.TIn/);
});

test.each([
  ['a.proto:3: illegal', 'message A {\n int32 n = ; }'],
  ['a.proto:4: unknown type "Nope"', 'message A {\n message B { int32 n = 1; }\n Nope n = 1; }'],
  ['a.proto:2: cannot find "nope.proto"', 'import "nope.proto";'],
  ['a.proto:2: files import each other', 'import "a.proto";'],
  ['a.proto:2: the number of n must be', 'message A { int32 n = 19000; }'],
  ['b.proto:2: B is already declared in', 'message B {}'],
])('a wrong schema is reported as %s', (text, body) => {
  const run = () => generate({ 'a.proto': proto3(body), 'b.proto': proto3('message B {}') });
  expect(run).toThrow(SchemaError);
  expect(run).toThrow(text);
});
