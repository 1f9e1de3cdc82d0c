import { BadRequestException, Body, Controller, HttpCode, Post } from '@nestjs/common';
import { DecodeError, ProtobunnyService } from 'nestjs-protobunny';
import { TaskMessage } from './generated/main/tasks/index.js';

@Controller('tasks')
export class TasksController {
  constructor(private readonly bunny: ProtobunnyService) {}

  @Post()
  @HttpCode(202)
  async create(@Body() body: unknown): Promise<TaskMessage> {
    const task = parseTask(body);
    await this.bunny.publish(task);
    return task;
  }
}

function parseTask(body: unknown): TaskMessage {
  try {
    return TaskMessage.fromJSON(body);
  } catch (error) {
    throw error instanceof DecodeError ? new BadRequestException(error.message) : error;
  }
}
