import { isMessage, stringifyJson, type Message } from '../../message/index.js';

/**
 * Pairs a Python worker's results with requests. Python echoes no id, so a result goes to the oldest request that
 * equals its source. Python also drops empty values when it encodes the source again, so the match falls back to
 * ignoring those.
 */
export class SourceMatcher {
  /** The exact form of each waiting request, by id, under its loose form. */
  private readonly waiting = new Map<string, Map<string, string>>();

  /** Returns the function that removes it again. */
  add(id: string, request: Message): () => void {
    const key = fingerprint(request, true);
    const alike = this.waiting.get(key) ?? new Map<string, string>();
    this.waiting.set(key, alike.set(id, fingerprint(request, false)));
    return () => {
      alike.delete(id);
      if (alike.size === 0) this.waiting.delete(key);
    };
  }

  find(source: Message): string | undefined {
    const alike = this.waiting.get(fingerprint(source, true));
    if (!alike) return undefined;
    const exact = fingerprint(source, false);
    for (const [id, form] of alike) if (form === exact) return id;
    return alike.keys().next().value;
  }
}

function fingerprint(message: Message, loose: boolean): string {
  return message.$typeName + canonical(message, loose);
}

const EMPTY = new Set(['{}', '[]', '""', '0', '-0.0', 'false', 'null']);

function canonical(value: unknown, loose: boolean): string {
  if (typeof value !== 'object' || value === null || ArrayBuffer.isView(value)) return stringifyJson(value);
  if (Array.isArray(value)) return `[${value.map((item) => canonical(item, loose)).join()}]`;
  const entries = Object.entries(value)
    .filter(([, item]) => item !== undefined)
    .map(([key, item]) => [JSON.stringify(key), canonical(item, loose)] as const)
    .filter(([, text]) => !(loose && isMessage(value) && EMPTY.has(text)));
  return `{${entries
    .map((entry) => entry.join(':'))
    .sort()
    .join()}}`;
}
