import { readProjectFile } from '../../lib/config/project-file.js';
import { project } from '../codegen/project.js';

const read = (saved: string | Uint8Array) => readProjectFile(project({ 'package.json': saved }))?.settings;
const manifest = (output: string): string => JSON.stringify({ author: 'Zoë', protobunny: { output } }, null, 2);

test.each<[string, string | Uint8Array]>([
  ['a BOM and CRLF', `\ufeff${manifest('généré').replaceAll('\n', '\r\n')}`],
  ['UTF-16', Buffer.from(`\ufeff${manifest('généré')}`, 'utf16le')],
])('a package.json with %s gives its settings', (_, saved) => {
  expect(read(saved)).toEqual({ output: 'généré' });
});

test('a legacy code page is refused only where it could alter a setting', () => {
  expect(read(Buffer.from(manifest('out'), 'latin1'))).toEqual({ output: 'out' });
  expect(() => read(Buffer.from(manifest('généré'), 'latin1'))).toThrow('Save the file as UTF-8');
});

test('a Windows path whose backslash became an escape is refused', () => {
  expect(() => read(manifest('src\types'))).toThrow('"protobunny.output" has a control character');
});
