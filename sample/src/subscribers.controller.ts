import { Controller } from '@nestjs/common';
import { OnMessage, OnResult, Result, ReturnCode } from 'nestjs-protobunny';
import { MyMessage } from './generated/main/index.js';
import { TestMessage } from './generated/tests/index.js';
import { Journal } from './journal.js';

@Controller()
export class SubscribersController {
  constructor(private readonly journal: Journal) {}

  @OnMessage(TestMessage)
  answer(message: TestMessage): Result<TestMessage> {
    this.journal.write('subscriber', `got "${message.content}", number ${message.number}`);
    return message.makeResult({ returnValue: { length: message.content.length } });
  }

  @OnResult(TestMessage)
  seeResult({ source, returnCode, returnValue }: Result<TestMessage>): void {
    this.journal.write('result', `${ReturnCode[returnCode]} for "${source.content}": ${JSON.stringify(returnValue)}`);
  }

  @OnMessage(MyMessage)
  hear(news: MyMessage): void {
    this.journal.write('news', news.content);
  }
}
