// A string ends with its line, so that one missing quote cannot hide the lines after it.
const TOKEN = /"[^"\\\r\n]*(?:\\.[^"\\\r\n]*)*"?|\r\n?|[\n{}[\],]|[^\s"{}[\],]+/g;

export interface JsonSource {
  /** Where it starts. */
  readonly line: number;
  readonly text: string;
}

/** Thrown for the commas and brackets between the items. Judging the items themselves is left to the parser. */
export class BrokenArray extends Error {}

/** Cuts a text that comes in pieces into its top-level values, or into the items of its one array. */
export class JsonSplitter {
  /** `undefined` until the first token. */
  isArray: boolean | undefined;
  private line = 1;
  private depth = 0;
  private open: { line: number; text: string } | undefined;
  /** The end of the last piece, whose token may go on in the next. */
  private rest = '';
  private previous: '[' | ',' | ']' | 'item' = '[';

  /** The line that the pieces so far end on. */
  get lastLine(): number {
    return this.line + this.rest.split(/\r\n?|\n/).length - 1;
  }

  *add(piece: string, isLast = false): Generator<JsonSource> {
    const text = this.rest + piece;
    let [start, end] = [0, text.length];
    for (const { 0: token, index } of text.matchAll(TOKEN)) {
      // One character of margin, as a string that is cut after a backslash ends before it.
      if (!isLast && index + token.length >= text.length - 1) {
        end = index;
        break;
      }
      if (token[0] === '\r' || token === '\n') this.line++;
      else if (this.open || this.startsValue(token)) {
        if (!this.open) [this.open, start] = [{ line: this.line, text: '' }, index];
        if (token === '{' || token === '[') this.depth++;
        if (token === '}' || token === ']') this.depth--;
        if (this.depth <= 0) yield this.close(text.slice(start, index + token.length));
      }
    }
    this.rest = text.slice(end);
    if (this.open) this.open.text += text.slice(start, end);
    if (isLast && this.open) yield this.close('');
    if (isLast && this.isArray && this.previous !== ']') throw new BrokenArray('the array lacks its closing ]');
  }

  private close(tail: string): JsonSource {
    const { line, text } = this.open!;
    this.open = undefined;
    this.depth = 0;
    return { line, text: text + tail };
  }

  private startsValue(token: string): boolean {
    if (this.isArray === undefined) {
      this.isArray = token === '[';
      return !this.isArray;
    }
    if (!this.isArray) return true;
    const { previous } = this;
    const kind = token === ',' || token === ']' ? token : 'item';
    if (previous === ']') throw new BrokenArray('there is more after the array');
    if (previous === 'item' && kind === 'item') throw new BrokenArray('a comma is missing between two items');
    if (previous !== 'item' && (kind === ',' || (kind === ']' && previous === ','))) {
      throw new BrokenArray('the array has a comma too many');
    }
    this.previous = kind;
    return kind === 'item';
  }
}
