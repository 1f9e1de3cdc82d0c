import { escapeControls, ProtobunnyError } from '../message/index.js';

/** Prints one line for a failure that the user can fix, and the stack for any other. */
export function reportError(error: unknown): void {
  const isExpected = error instanceof ProtobunnyError || (error instanceof Error && 'syscall' in error);
  console.error(isExpected ? escapeControls(error.message) : error);
}
