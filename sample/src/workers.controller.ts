import { Controller } from '@nestjs/common';
import { OnMessage, ProtobunnyService } from 'nestjs-protobunny';
import { MyMessage } from './generated/main/index.js';
import { TaskMessage } from './generated/main/tasks/index.js';
import { Journal } from './journal.js';

/** Two methods on one task type share its tasks, just as two processes would. */
@Controller()
export class WorkersController {
  constructor(
    private readonly bunny: ProtobunnyService,
    private readonly journal: Journal,
  ) {}

  @OnMessage(TaskMessage, { concurrency: 1 })
  first(task: TaskMessage): Promise<void> {
    return this.work('worker 1', task);
  }

  @OnMessage(TaskMessage, { concurrency: 1 })
  second(task: TaskMessage): Promise<void> {
    return this.work('worker 2', task);
  }

  private async work(worker: string, task: TaskMessage): Promise<void> {
    if (task.weights.length === 0) throw new Error(`"${task.content}" has no weights`);
    const total = task.weights.reduce((sum, weight) => sum + weight);
    this.journal.write(worker, `runs "${task.content}" on [${task.bbox.join(', ')}]`);
    await this.bunny.publish(new MyMessage({ content: `"${task.content}" weighs ${total}` }));
  }
}
