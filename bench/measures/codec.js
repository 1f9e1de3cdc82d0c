import { execFileSync } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { fieldsMaker, plainCodec, PROTO } from '../workload.js';

/** Each builds, encodes and decodes message `n`, and returns the number that it finds in it. */
const CODECS = {
  async ours(spec) {
    const [{ Event }, fields] = [(await import('../contenders/ours.js')).bench, fieldsMaker(spec, BigInt)];
    return (n) => Number(Event.fromBinary(new Event(fields(n)).toBinary()).content);
  },
  async protobufjs(spec) {
    const { encode, numberIn } = plainCodec(spec);
    return (n) => numberIn(encode(n));
  },
  async bufbuild(spec) {
    const { create, createFileRegistry, fromBinary, toBinary } = await import('@bufbuild/protobuf');
    const { FileDescriptorSetSchema } = await import('@bufbuild/protobuf/wkt');
    const buf = fileURLToPath(new URL('../../node_modules/.bin/buf', import.meta.url));
    const descriptors = fromBinary(
      FileDescriptorSetSchema,
      execFileSync(buf, ['build', PROTO, '--path', `${PROTO}/bench.proto`, '-o', '-']),
    );
    const [schema, fields] = [createFileRegistry(descriptors).getMessage('bench.Event'), fieldsMaker(spec, BigInt)];
    return (n) => Number(fromBinary(schema, toBinary(schema, create(schema, fields(n)))).content);
  },
};

export async function prepare(spec) {
  const roundTrip = await CODECS[spec.module](spec);
  return (duration) => {
    const started = performance.now();
    let n = 0;
    while (performance.now() - started < duration / 2) {
      for (const end = n + 1000; n < end; n++)
        if (roundTrip(n) !== n) throw new Error(`Message ${n} came back changed`);
    }
    return (n * 1000) / (performance.now() - started);
  };
}
