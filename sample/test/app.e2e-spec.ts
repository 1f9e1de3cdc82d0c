import { Test } from '@nestjs/testing';
import { ReturnCode } from 'nestjs-protobunny';
import { createHarness, type ProtobunnyHarness } from 'nestjs-protobunny/testing';
import { AppModule } from '../src/app.module.js';
import { MyMessage } from '../src/generated/main/index.js';
import { TaskMessage } from '../src/generated/main/tasks/index.js';
import { TestMessage } from '../src/generated/tests/index.js';
import { Journal } from '../src/journal.js';

describe('the sample app', () => {
  let harness: ProtobunnyHarness;

  beforeEach(async () => {
    const builder = Test.createTestingModule({ imports: [AppModule] });
    harness = await createHarness(
      builder
        .overrideProvider(Journal)
        .useValue({ write() {} })
        .setLogger({ log() {}, warn() {}, error() {} }),
    );
  });

  afterEach(() => harness.close());

  it('answers a test message with a result', async () => {
    await harness.publish(new TestMessage({ content: 'hello', number: 1n }));
    await harness.settled();

    expect(harness.results(TestMessage)).toMatchObject([
      { returnCode: ReturnCode.SUCCESS, returnValue: { length: 5 }, source: { content: 'hello' } },
    ]);
  });

  it('runs each task once', async () => {
    await harness.publish(new TaskMessage({ content: 'crop', weights: [1, 2] }));
    await harness.settled();

    expect(harness.published(MyMessage)).toMatchObject([{ content: '"crop" weighs 3' }]);
  });

  it('fails a task that has no weights', async () => {
    await harness.publish(new TaskMessage({ content: 'crop' }));
    await harness.settled();

    expect(harness.failures()).toMatchObject([{ error: { message: '"crop" has no weights' } }]);
  });
});
