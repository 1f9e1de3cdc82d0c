import { createRequire } from 'node:module';
import { buildSync } from 'esbuild';
import * as ours from 'nestjs-protobunny';
import { Pack } from '../fixtures/generated/shop/tasks/index.js';
import { useApps } from '../support/app.js';
import { until } from '../support/until.js';

/** The library's errors, as a bundled dependency of the app would bring them. */
function minifiedCopy() {
  const contents = "export * from './lib/errors.ts'; export * from './lib/message/errors.ts';";
  const options = { bundle: true, minify: true, write: false, platform: 'node', packages: 'external' } as const;
  const [{ text }] = buildSync({ ...options, stdin: { contents, resolveDir: process.cwd() } }).outputFiles;
  const module = { exports: {} };
  new Function('module', 'require', text)(module, createRequire(import.meta.url));
  return module.exports;
}

describe('errors from a minified second copy of the package', () => {
  const apps = useApps();
  const copy = minifiedCopy();
  const names = Object.keys(ours).filter((name) => ours[name].prototype instanceof Error);

  it.each(names)('%s is known as that class and as no other', (name) => {
    const error = new copy[name]('text');
    expect(error.name).toBe(name);
    expect(new Set(names.filter((each) => error instanceof ours[each]))).toEqual(new Set([name, 'ProtobunnyError']));
  });

  it('are not retried if unrecoverable, and use no attempt if they ask for a requeue', async () => {
    const { bunny } = await apps.start();
    class Hopeless extends copy.UnrecoverableError {}
    const attempts = [];
    const work = (_, { attempt }) => {
      throw attempts.push(attempt) === 1 ? new copy.RequeueMessage('later', { delay: 0 }) : new Hopeless('never');
    };
    await bunny.subscribe(Pack, work, { retry: { attempts: 3, delay: 0 } });
    await bunny.publish(new Pack());
    await until(async () => (await bunny.getQueue(Pack).getDeadLetterCount()) === 1);
    expect(attempts).toEqual([1, 1]);
  });
});
