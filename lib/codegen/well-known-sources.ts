// protobufjs has these types only as JSON with altered field names, so they are declared here.
const WRAPPED = {
  Double: 'double',
  Float: 'float',
  Int64: 'int64',
  UInt64: 'uint64',
  Int32: 'int32',
  UInt32: 'uint32',
  Bool: 'bool',
  String: 'string',
  Bytes: 'bytes',
};

const DECLARATIONS = {
  any: 'message Any { string type_url = 1; bytes value = 2; }',
  duration: 'message Duration { int64 seconds = 1; int32 nanos = 2; }',
  empty: 'message Empty {}',
  field_mask: 'message FieldMask { repeated string paths = 1; }',
  struct: `
    message Struct { map<string, Value> fields = 1; }
    message Value {
      oneof kind {
        NullValue null_value = 1;
        double number_value = 2;
        string string_value = 3;
        bool bool_value = 4;
        Struct struct_value = 5;
        ListValue list_value = 6;
      }
    }
    enum NullValue { NULL_VALUE = 0; }
    message ListValue { repeated Value values = 1; }`,
  timestamp: 'message Timestamp { int64 seconds = 1; int32 nanos = 2; }',
  wrappers: Object.entries(WRAPPED)
    .map(([name, type]) => `message ${name}Value { ${type} value = 1; }`)
    .join('\n'),
};

// Files in editions import these to steer other languages' generators. protoc ships them, and protobufjs does not.
const FEATURES = {
  cpp: `
    extend google.protobuf.FeatureSet { optional CppFeatures cpp = 1000; }
    message CppFeatures {
      enum StringType { STRING_TYPE_UNKNOWN = 0; VIEW = 1; CORD = 2; STRING = 3; }
      enum RepeatedType { REPEATED_TYPE_UNKNOWN = 0; LEGACY = 1; PROXY = 2; }
      optional bool legacy_closed_enum = 1;
      optional StringType string_type = 2;
      optional bool enum_name_uses_string_view = 3;
      optional RepeatedType repeated_type = 4;
    }`,
  java: `
    extend google.protobuf.FeatureSet { optional JavaFeatures java = 1001; }
    message JavaFeatures {
      enum Utf8Validation { UTF8_VALIDATION_UNKNOWN = 0; DEFAULT = 1; VERIFY = 2; }
      message NestInFileClassFeature {
        enum NestInFileClass { NEST_IN_FILE_CLASS_UNKNOWN = 0; NO = 1; YES = 2; LEGACY = 3; }
      }
      optional bool legacy_closed_enum = 1;
      optional Utf8Validation utf8_validation = 2;
      optional bool large_enum = 3;
      optional bool use_old_outer_classname_default = 4;
      optional NestInFileClassFeature.NestInFileClass nest_in_file_class = 5;
    }`,
  go: `
    extend google.protobuf.FeatureSet { optional GoFeatures go = 1002; }
    message GoFeatures {
      enum APILevel { API_LEVEL_UNSPECIFIED = 0; API_OPEN = 1; API_HYBRID = 2; API_OPAQUE = 3; }
      enum StripEnumPrefix {
        STRIP_ENUM_PREFIX_UNSPECIFIED = 0;
        STRIP_ENUM_PREFIX_KEEP = 1;
        STRIP_ENUM_PREFIX_GENERATE_BOTH = 2;
        STRIP_ENUM_PREFIX_STRIP = 3;
      }
      optional bool legacy_unmarshal_json_enum = 1;
      optional APILevel api_level = 2;
      optional StripEnumPrefix strip_enum_prefix = 3;
    }`,
};

/** The text of the well-known files that protobufjs does not ship, by import name. */
export const WELL_KNOWN_SOURCES: ReadonlyMap<string, string> = new Map([
  ...Object.entries(DECLARATIONS).map(([name, body]): [string, string] => [
    `google/protobuf/${name}.proto`,
    `syntax = "proto3"; package google.protobuf;\n${body}`,
  ]),
  ...Object.entries(FEATURES).map(([language, body]): [string, string] => [
    `google/protobuf/${language}_features.proto`,
    `syntax = "proto2"; package pb; import "google/protobuf/descriptor.proto";\n${body}`,
  ]),
]);

export const OPTIONS_FILE = 'protobunny/options.proto';

/** The files that are read from disk, by what they declare. */
const OTHER_FILES: readonly (readonly [RegExp, string])[] = [
  [/^protobunny\.message$/, OPTIONS_FILE],
  [/^commons\.JsonContent$/, 'protobunny/commons.proto'],
  [/^results\.(Result|ReturnCode)$/, 'protobunny/results.proto'],
  [/^google\.protobuf\.(\w+Options|\w*DescriptorProto|FileDescriptorSet)$/, 'google/protobuf/descriptor.proto'],
  [/^google\.protobuf\.(Api|Method|Mixin)$/, 'google/protobuf/api.proto'],
  [/^google\.protobuf\.(Type|Field|Enum|EnumValue|Option|Syntax)$/, 'google/protobuf/type.proto'],
  [/^google\.protobuf\.SourceContext$/, 'google/protobuf/source_context.proto'],
];

/** The built-in file to import for a name, so that an error can give it. */
export function builtInFileOf(reference: string): string | undefined {
  const name = reference.replace(/^\./, '');
  const own = /^google\.protobuf\.(\w+)$/.exec(name)?.[1];
  const declared = new RegExp(`(message|enum) ${own} `);
  const file = own && Object.entries(DECLARATIONS).find(([, body]) => declared.test(body))?.[0];
  return file ? `google/protobuf/${file}.proto` : OTHER_FILES.find(([pattern]) => pattern.test(name))?.[1];
}

/**
 * protobufjs prints its descriptor.proto from JSON, in a form that protoc rejects: options with quoted enum values,
 * and names among reserved numbers. Neither matters to generated code, so both are dropped. It also lacks one option.
 */
export function repairBorrowed(text: string): string {
  return text
    .replace(/ \[retention=".*\];/g, ';')
    .replace(/, retention="\w+"/g, '')
    .replace(/(reserved \d[^;"]*), "[^;]*;/g, '$1;')
    .replace(/ edition_removed = 4;(?![^}]*removal_error)/, '$& optional string removal_error = 5;');
}
