import { Module } from '@nestjs/common';
import { Journal } from './journal.js';

// A module of its own, so that the first example and the shop share one journal.
@Module({ providers: [Journal], exports: [Journal] })
export class JournalModule {}
