// Starts an app from the build that the argument names, and prints every script that Node has loaded by then.
import { Session } from 'node:inspector';
import { NestFactory } from '@nestjs/core';
import { moduleOf } from '../support/plain-nest.js';

const { ProtobunnyModule } = await import(`../../dist/${process.argv[2]}/index.js`);
const root = moduleOf({ imports: [ProtobunnyModule.forRoot({ waitForBroker: true })] });
const app = await NestFactory.createApplicationContext(root, { logger: ['error'] });
await app.close();

const session = new Session();
session.connect();
// Once enabled, the debugger reports the scripts that are already there.
session.on('Debugger.scriptParsed', ({ params }) => console.log(params.url));
session.post('Debugger.enable');
session.disconnect();
