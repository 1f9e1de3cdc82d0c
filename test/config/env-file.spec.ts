import { readEnvFile } from '../../lib/config/env-file.js';
import { project } from '../codegen/project.js';

const read = (saved: string | Uint8Array) => readEnvFile([project({ '.env': saved })]);
const text = 'REDIS_URL=redis://localhost\nREDIS_PASSWORD=café\n';
const utf16 = Buffer.from(`\ufeff${text}`, 'utf16le');

test.each<[string, string | Uint8Array]>([
  ['a BOM and CRLF', `\ufeff${text.replaceAll('\n', '\r\n')}`],
  ['UTF-16LE', utf16],
  ['UTF-16BE', Buffer.from(utf16).swap16()],
  ['a Latin-1 comment', Buffer.concat([Buffer.from('# é=a\n', 'latin1'), Buffer.from(text)])],
  ['a stray line', `stray\n${text}`],
])('a .env with %s gives its variables', (_, saved) => {
  expect(read(saved)).toEqual({ REDIS_URL: 'redis://localhost', REDIS_PASSWORD: 'café' });
});

test('UTF-16 that was added to UTF-8 is refused', () => {
  const saved = Buffer.concat([Buffer.from(text), Buffer.from('REDIS_DB=1\r\n', 'utf16le')]);
  expect(() => read(saved)).toThrow(/\.env: it holds NUL bytes.*save it as UTF-8/);
});
