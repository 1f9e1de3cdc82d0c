#!/usr/bin/env node
// Answers the conformance runner with generated classes. Each message follows its length, in 4 little-endian bytes.
import * as generated from '../../.cache/conformance/generated/index.js';
import { DecodeError, EncodeError, isMessageType, parseJson, typesIn } from '../../dist/esm/message/index.js';

const { ConformanceRequest, ConformanceResponse, FailureSet, TestCategory, WireFormat } = generated.conformance;
const types = [
  ...typesIn(generated.protobuf_test_messages),
  ...Object.values(generated.google.protobuf).filter(isMessageType),
  FailureSet,
];

function answer({ messageType, payload, requestedOutputFormat: format, testCategory }) {
  const type = types.find(({ typeName }) => typeName === messageType);
  if (messageType.endsWith('EditionUnstable')) return { case: 'skipped', value: 'unstable edition' };
  if (!type) return { case: 'runtimeError', value: `no class for ${messageType}` };
  if (payload.case === 'textPayload' || format === WireFormat.TEXT_FORMAT) {
    return { case: 'skipped', value: 'text format' };
  }

  const ignoreUnknownFields = testCategory === TestCategory.JSON_IGNORE_UNKNOWN_PARSING_TEST;
  let message;
  try {
    message =
      payload.case === 'jsonPayload'
        ? type.fromJSON(parseJson(payload.value), { types, ignoreUnknownFields })
        : type.fromBinary(payload.value);
  } catch (error) {
    return { case: error instanceof DecodeError ? 'parseError' : 'runtimeError', value: String(error).toWellFormed() };
  }
  try {
    return format === WireFormat.JSON
      ? { case: 'jsonPayload', value: JSON.stringify(message.toJSON({ strict: true, types })) }
      : { case: 'protobufPayload', value: message.toBinary() };
  } catch (error) {
    const value = String(error).toWellFormed();
    return { case: error instanceof EncodeError ? 'serializeError' : 'runtimeError', value };
  }
}

let pending = Buffer.alloc(0);
for await (const chunk of process.stdin) {
  pending = Buffer.concat([pending, chunk]);
  while (pending.length >= 4 && pending.length >= 4 + pending.readUInt32LE()) {
    const end = 4 + pending.readUInt32LE();
    const request = ConformanceRequest.fromBinary(pending.subarray(4, end));
    pending = pending.subarray(end);
    const response = new ConformanceResponse({ result: answer(request) }).toBinary();
    const length = Buffer.alloc(4);
    length.writeUInt32LE(response.length);
    process.stdout.write(Buffer.concat([length, response]));
  }
}
