import { isResult, ReturnCode, type JsonValue, type Message, type MessageType, type Result } from '../message/index.js';

/**
 * The `--json` form of a payload: a message in the ProtoJSON that `publish` reads, or a result.
 * `types` are those that an Any may hold.
 */
export function payloadJson(payload: Message | Result, types: readonly MessageType[]): Record<string, unknown> {
  if (!isResult(payload)) return { message: payload.toJSON({ types }) };
  const { returnCode, returnValue, error } = payload;
  const source: JsonValue = payload.source.toJSON({ types });
  return { result: { returnCode: ReturnCode[returnCode] ?? returnCode, returnValue, error, source } };
}

export function bytesJson(body: Uint8Array): { base64: string } {
  return { base64: Buffer.from(body).toString('base64') };
}
