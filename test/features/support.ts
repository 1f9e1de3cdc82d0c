import { Test } from '@nestjs/testing';
import { ProtobunnyModule } from 'nestjs-protobunny';
import { createHarness } from 'nestjs-protobunny/testing';
import { recordingLogger } from '../support/app.js';

export const [SECOND, MINUTE, HOUR, DAY] = [1_000, 60_000, 3_600_000, 86_400_000];

/** Starts harnesses that keep their log, and closes them after each test. */
export function useHarness() {
  const started = [];
  afterEach(() => Promise.all(started.splice(0).map((harness) => harness.close())));
  return async (metadata = {}, options = {}) => {
    const logger = recordingLogger();
    const builder = Test.createTestingModule({ ...metadata, imports: [ProtobunnyModule.forRoot(options)] });
    const harness = await createHarness(builder.setLogger(logger));
    started.push(harness);
    return { ...harness, lines: logger.lines };
  };
}
