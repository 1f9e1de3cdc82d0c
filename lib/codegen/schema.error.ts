import { escapeControls, ProtobunnyError } from '../message/index.js';

/** A `.proto` file is missing or wrong. The message reads `file:line: cause`. */
export class SchemaError extends ProtobunnyError {
  constructor(file: string, line: number | undefined, cause: string) {
    super(escapeControls(`${file}${line === undefined ? '' : `:${line}`}: ${cause}`));
  }
}
