import { createRequire } from 'node:module';
import type * as Prettier from 'prettier';

/** Formats with the app's own Prettier, unless that would also change what `before` had. */
export async function formatLike(file: string, text: string, before: string | undefined): Promise<string> {
  try {
    const prettier = createRequire(file)('prettier') as typeof Prettier;
    const options = { ...(await prettier.resolveConfig(file, { editorconfig: true })), filepath: file };
    const isKept = before === undefined || (await prettier.check(before, { ...options, endOfLine: 'auto' }));
    return isKept
      ? await prettier.format(text, before === undefined ? options : { ...options, endOfLine: 'lf' })
      : text;
  } catch {
    // The app has no Prettier, or none for this kind of file.
    return text;
  }
}
