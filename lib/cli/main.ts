#!/usr/bin/env node
import { Command } from 'commander';
import { generateCommand } from './generate.js';
import { reportError } from './report-error.js';

const program = new Command('protobunny')
  .description('Typed protobuf messaging for NestJS')
  .addCommand(generateCommand());

try {
  await program.parseAsync();
} catch (error) {
  reportError(error);
  process.exitCode = 1;
}
