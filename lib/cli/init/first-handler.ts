import { importLine } from './source-file.js';

export const HELLO_PROTO = `syntax = "proto3";
package hello.tasks;

message SayHello {
  string name = 1;
}
`;

export function helloController(generatedPackage: string): string {
  return `import { Controller, Param, Post } from '@nestjs/common';
import { OnMessage, ProtobunnyService } from 'nestjs-protobunny';
${importLine('SayHello', generatedPackage)}

@Controller('hello')
export class HelloController {
  constructor(private readonly bunny: ProtobunnyService) {}

  @Post(':name')
  async ask(@Param('name') name: string) {
    await this.bunny.publish(new SayHello({ name }));
  }

  @OnMessage(SayHello)
  greet(task: SayHello) {
    console.log(\`Hello, \${task.name}\`);
  }
}
`;
}
