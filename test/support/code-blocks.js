import { readFileSync } from 'node:fs';

/** The fenced blocks of one language in a Markdown file. `path` is set where a block starts with a comment that names it. */
export function codeBlocks(file, language) {
  const blocks = readFileSync(file, 'utf8').matchAll(new RegExp(`^\`\`\`${language}\\n([^]*?)^\`\`\``, 'gm'));
  return [...blocks].map(([, code]) => ({ code, path: /^\/\/ (\S+\.\w+)\n/.exec(code)?.[1] }));
}
