import type { Argument } from './sockets.js';

export class Call {
  constructor(
    readonly operation: string,
    /** The topic's or the queue's key. */
    readonly key: string,
    readonly resolve: () => void,
    readonly reject: (error: unknown) => void,
  ) {}
}

/** The operations of one call of the sending script, and what they touch. */
export class Batch {
  readonly args: Argument[] = [];
  readonly calls: Call[] = [];
  readonly queues = new Set<string>();
  readonly topics = new Set<string>();
  readonly otherKeys: string[] = [];
  bytes = 0;
  /** Where the latest run begins in `args`. */
  private runAt = 0;

  /** A run of one operation on one key names both once, as each argument costs the driver and Redis alike. */
  add(call: Call, given: readonly Argument[]): void {
    const { args } = this;
    const { operation } = call;
    if (args[this.runAt] === operation && args[this.runAt + 1] === call.key) {
      (args[this.runAt + 2] as number)++;
    } else {
      this.runAt = args.length;
      args.push(operation, call.key, 1);
    }
    for (const argument of given) args.push(argument);
    this.calls.push(call);
  }

  /** After a burst its lists are made in old space, where they would keep their messages alive. */
  clear(): void {
    this.args.length = this.calls.length = 0;
  }
}
