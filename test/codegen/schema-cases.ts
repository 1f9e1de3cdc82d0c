// Each case is the text of a.proto. In a wrong one, » marks the line at fault.
const p2 = (body: string): string => `syntax = "proto2";\n${body}`;
const p3 = (body: string): string => `syntax = "proto3";\n${body}`;
const e23 = (body: string): string => `edition = "2023";\n${body}`;
const e24 = (body: string): string => `edition = "2024";\n${body}`;
const m = (body: string): string => `message A {\n${body}\n}`;
const custom = (body: string): string => p2(`import "options.proto";\n${body}`);

/** The files that a case may import. */
export const NEIGHBOURS = {
  'base.proto': p3('package lib; message Base {}'),
  'public.proto': p3('import public "base.proto";'),
  'private.proto': p3('import "base.proto";'),
  'shadow.proto': p3('package x.lib; message Other {}'),
  'closed.proto': p2('enum Closed { ONE = 1; }'),
  'scoped.proto': e24('local message Hidden {} message Outer { message Inner {} export message Shown {} }'),
  'options.proto': p2(`package o; import "google/protobuf/descriptor.proto"; import "google/protobuf/any.proto";
    enum Level { LOW = 0; HIGH = 1; }
    message Rule {
      optional string text = 1; repeated int32 list = 2; repeated Rule rules = 3; optional Level level = 4;
      optional double real = 5; map<string, bool> flags = 6; optional google.protobuf.Any any = 7;
      optional group Part = 8 { optional int32 n = 1; }
      extensions 100 to max;
    }
    extend Rule { optional int32 more = 100; }
    extend google.protobuf.FileOptions { optional Rule rule = 5000; repeated string tag = 5001; optional uint32 n = 5002; }
    extend google.protobuf.FieldOptions { optional bool secret = 5000; }`),
};

export const ACCEPTED: Record<string, string> = {
  'an empty file': '',
  'no syntax line': m('optional int32 a = 1;'),
  'empty statements': p3(';message A { ; }; enum E { ; Z = 0;; };'),
  'a package after its types': p3('message A { .x.y.A a = 1; } package x . /* */ y;'),
  'adjacent strings': `syntax = 'pro' "to\\x33"; import "base" ".proto";`,
  'a public import': p3('import "public.proto"; message A { lib.Base b = 1; }'),
  'a weak import': p2('import weak "base.proto"; message A { optional lib.Base b = 1; }'),
  'an option import': e24('import option "options.proto"; option (o.n) = 1;'),
  'a package that is hidden does not shadow': p3('package x; import "base.proto"; message A { lib.Base b = 1; }'),
  'a field does not shadow a type': p3('message B { message C {} } message A { B B = 1; B.C c = 2; }'),
  'recursive types': p3('message A { B b = 1; repeated A a = 2; } message B { map<int32, A> a = 1; }'),
  'keywords as names': p2(`package message.option; message message { optional int32 optional = 1;
    optional message message = 2; optional map map = 3; oneof oneof { int32 reserved = 4; } }
    message map {} enum enum { max = 0; to = 1; true = 2; inf = 3; }`),
  'names that JavaScript uses': p3(`package __proto__.constructor; message __proto__ { int32 __proto__ = 1;
    oneof constructor { toString toString = 2; } } enum toString { valueOf = 0; hasOwnProperty = 1; }`),
  'types called export and local': p3('message local {} message A { local message = 1; }'),
  'numbers in every base': p3('message A { int32 a = 0x1F; int32 b = 017; } enum E { Z = 0; N = -0x80000000; }'),
  groups: p2(`message A { repeated group G = 1 [deprecated = true] { optional G g = 1; }
    oneof o { group H = 2 {} } extensions 9; } extend A { optional group Y = 9 {} }`),
  extensions: p2(`message A { extensions 5, 10 to max [verification = UNVERIFIED]; }
    message B { extend A { repeated B b = 536870911; } }`),
  services: p3(`message A {} service S { option deprecated = true; rpc One (A) returns (stream .A);
    rpc rpc (stream A) returns (A) { option idempotency_level = IDEMPOTENT; }; }`),
  aliases: p3('enum E { option allow_alias = true; E_A = 0; A = 0; reserved -5 to -1, 9 to max; reserved "B"; }'),
  'a JSON clash in proto2': p2(m('optional int32 a_b = 1; optional int32 aB = 2;')),
  'option paths': custom(
    'option (o.rule).text = "a" "b"; option (.o.rule).(o.more) = -1; option (o.rule).real = -inf;',
  ),
  'a repeated option': custom('option (o.tag) = "a"; option (o.tag) = "b";'),
  'an aggregate option': custom(`option (o.rule) = { text: "}" '\\'', list: [1, 0x2]; list: [] rules { level: HIGH }
    rules: [<level: 1>, {}] real: -Infinity flags { key: "a" value: t }
    [o.more]: 1, 
    part { n: 1 }
    any { [type.googleapis.com/o.Rule] { text: "" } } };`),
  features: e23(`option features = { field_presence: IMPLICIT }; enum E { option features.enum_type = CLOSED; X = 1; }
    message A { reserved b; E e = 1 [features.field_presence = EXPLICIT]; A a = 2 [features.message_encoding = DELIMITED]; }`),
  "other languages' features":
    e23(`import "google/protobuf/cpp_features.proto"; import "google/protobuf/go_features.proto";
    import "google/protobuf/java_features.proto"; option features.(pb.cpp).string_type = VIEW;
    option features.(pb.go).api_level = API_OPAQUE; option features.(pb.java).legacy_closed_enum = true;`),
  'an exported type': e24('import "scoped.proto"; export message A { Outer.Shown s = 1; }'),
};

/** The start of our cause, and the text. */
export const REJECTED: [string, string][] = [
  ['unknown syntax', '»syntax = "proto4";'],
  ['unknown edition', '»edition = "2022";'],
  ['"syntax" must be the first', 'package a;\n»syntax = "proto3";'],
  ['a file has only one package', p3('package a;\n»package b;')],
  ['expected ";"', p3(m('»int32 a = 1 int32 b = 2;'))],
  ['the "{" of A is never closed', p3('»message A {\n')],
  ['this comment is never closed', p3('»/* a\n')],
  ['this string is not closed', p3('»import "a;\n')],
  ['\\q is not an escape', p3('»option go_package = "\\q";')],
  ['the character "“" (U+201C)', p3('»import “a”;')],
  ['09 is not a number', p3(m('»int32 a = 09;'))],
  ['"base.proto" is imported twice', p3('import "base.proto";\n»import "base.proto";')],
  ['write "./base.proto" as a path', p3('»import "./base.proto";')],
  ['files import each other', p3('»import "a.proto";')],
  ['edition 2024 replaces weak', e24('»import weak "base.proto";')],
  ['unknown type "lib.Base"; add import "base.proto"', p3(`import "private.proto";${m('»lib.Base b = 1;')}`)],
  [
    'unknown type "lib.Base"; here it means x.lib.Base',
    p3(`package x; import "base.proto"; import "shadow.proto";${m('»lib.Base b = 1;')}`),
  ],
  ['unknown type "o.Rule"', e24(`import option "options.proto";${m('»o.Rule r = 1;')}`)],
  ['unknown type "constructor"', p3(m('»constructor a = 1;'))],
  ['Hidden is local', e24(`import "scoped.proto";${m('»Hidden h = 1;')}`)],
  ['Outer.Inner is local', e24(`import "scoped.proto";${m('»Outer.Inner i = 1;')}`)],
  ['unknown message "B"', p3('message A {} service S {\n»rpc R (A) returns (B); }')],
  ['the number of a must be', p3(m('»int32 a = 0;'))],
  ['the number of a must be', p3(m('»int32 a = 19999;'))],
  ['the number of a must be', p3(m('»int32 a = 536870912;'))],
  ['b and a both have the number 1', p3(m('int32 a = 1;\n»oneof o { int32 b = 1; }'))],
  ['the number 3 is reserved', p3(m('reserved 2 to max;\n»int32 a = 3;'))],
  ['the name a is reserved', p3(m('reserved "a";\n»int32 a = 3;'))],
  ['two ranges overlap', p2(m('reserved 1 to 5;\n»extensions 5;'))],
  ['a range must run upwards', p3(m('»reserved 5 to 1;'))],
  ['write reserved names in quotes', p3(m('»reserved a;'))],
  ['A.a is already declared', p3(m('int32 a = 1;\n»message a {}'))],
  ['A.TagsEntry is already declared', p3(m('map<int32, int32> tags = 1;\n»message TagsEntry {}'))],
  ['X is already declared', p3('enum E { X = 0; }\n»enum F { X = 0; }')],
  ['Y and X both have the number 0', p3('enum E { X = 0;\n»Y = 0; }')],
  ['E has no aliases', p3('enum E {\n»option allow_alias = true;\nX = 0; }')],
  ['enum E needs a value', p3('»enum E {}')],
  ['the first value of E must be 0', p3('enum E {\n»X = 1; }')],
  ['the number of X must fit', p2('enum E {\n»X = 2147483648; }')],
  ['y and E_Y differ only', p3('enum E { E_Y = 0;\n»y = 1; }')],
  ['oneof o needs a field', p3(m('»oneof o {}'))],
  ['proto3 has no required', p3(m('»required int32 a = 1;'))],
  ['proto3 has no default', p3(m('»int32 a = 1 [default = 1];'))],
  ['proto3 has no extension ranges', p3(m('»extensions 1;'))],
  ['proto3 can extend only', p3('import "options.proto";\n»extend o.Rule { int32 a = 101; }')],
  ['only proto2 has groups', p3(m('»optional group G = 1 {}'))],
  ['Closed is a closed enum', p3(`import "closed.proto";${m('»Closed c = 1;')}`)],
  ['aB and a_b both have the JSON name', p3(m('int32 a_b = 1;\n»int32 aB = 2;'))],
  ['b and a both have the JSON name', p3(m('int32 a = 1;\n»int32 b = 2 [json_name = "a"];'))],
  ["a map's key must be", p3(m('»map<float, A> a = 1;'))],
  ["a map's key must be", p3(m('»map<A, A> a = 1;'))],
  ['a map cannot hold maps', p3(m('»map<int32, map<int32, A>> a = 1;'))],
  ['a map cannot be "repeated"', p3(m('»repeated map<int32, A> a = 1;'))],
  ['a map cannot be in a oneof', p3(m('»oneof o { map<int32, A> a = 1; }'))],
  ['a member of a oneof cannot be', p3(m('»oneof o { repeated A a = 1; }'))],
  ['in proto2, a must be optional', p2(m('»int32 a = 1;'))],
  ['editions replace "optional"', e23(m('»optional int32 a = 1;'))],
  ['editions replace "packed"', e23(m('»repeated int32 a = 1 [packed = true];'))],
  ['only repeated numbers', p3(m('»repeated string a = 1 [packed = true];'))],
  ['the default of a must be an integer', p2(m('»optional uint32 a = 1 [default = -1];'))],
  ['the default of a must be true or false', p2(m('»optional bool a = 1 [default = "true"];'))],
  ['the default of a must be a value of A.E', p2(m('enum E { X = 1; }\n»optional E a = 1 [default = Y];'))],
  ['only a single scalar', p2(m('»repeated int32 a = 1 [default = 1];'))],
  ['A does not declare 2', p2('message A { extensions 1; }\n»extend A { optional A a = 2; }')],
  ['b and a both extend A', p2('message A { extensions 1; } extend A { optional A a = 1;\n»optional A b = 1; }')],
  ['features need an edition', p3('»option features.enum_type = OPEN;')],
  ['option enum_type cannot be set', e23(m('»option features.enum_type = OPEN;'))],
  ['features.field_presence = EXPLICIT does not', e23(m('»repeated A a = 1 [features.field_presence = EXPLICIT];'))],
  ['unknown option "depricated"', p3(m('»int32 a = 1 [depricated = true];'))],
  ['unknown option "nope"', p3('»option (nope) = 1;')],
  ['unknown option "nope"', custom('option (o.rule) = {\n»nope: 1 };')],
  ['o.secret is not an extension of', custom('»option (o.secret) = true;')],
  ['option n must be an integer', custom('»option (o.n) = "1";')],
  ['option (o.n) is set twice', custom('option (o.n) = 1;\n»option (o.n) = 1;')],
];
