import { spawnSync } from 'node:child_process';

it('work that fails, and that nobody awaits, is still an unhandled rejection', () => {
  const script = `import { Underway } from './dist/esm/util/underway.js';
    void new Underway().add(Promise.reject(new Error('not sent')));`;
  const { status, stderr } = spawnSync(process.execPath, ['--input-type=module', '-e', script], { encoding: 'utf8' });
  expect([status, stderr]).toEqual([1, expect.stringContaining('Error: not sent')]);
});
