import type { Message, Result } from '../../message/index.js';

/** A message whose schema names a `reply`. */
export type Answered = Message & { readonly $reply: Message };

/** What its handler may return. A subscriber of a broadcast may leave the answer to another. */
export type AnswerTo<T extends Answered> =
  T['$reply'] | Result | (T extends { readonly $replyIsOptional: true } ? void : never);
