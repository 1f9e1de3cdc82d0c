import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { join, resolve } from 'node:path';
import { createInterface } from 'node:readline';
import { until } from '../support/until.js';

/** Starts Python peers for a test, and ends them after it. */
export function usePeers(script) {
  let children = [];
  afterEach(async () => {
    await Promise.all(children.map(({ child, closed }) => (child.kill('SIGKILL'), closed)));
    children = [];
  });

  return function startPeer(variables) {
    const project = process.env.PYTHON_PROJECT;
    // Nothing else is inherited, so no variable can point the peer at another broker.
    const env = { PATH: process.env.PATH, PYTHONPATH: project, ...variables };
    const child = spawn(join(project, 'venv/bin/python'), [resolve('test/interop/python', script)], {
      cwd: project,
      env,
    });
    children.push({ child, closed: once(child, 'close') });
    const events = { message: [], result: [], done: [] };
    createInterface({ input: child.stdout }).on('line', (line) => {
      const { event, ...rest } = JSON.parse(line);
      events[event].push(rest);
    });
    const peer = {
      messages: events.message,
      results: events.result,
      stderr: '',
      ids: () => events.message.map(({ id }) => id),
      async run(command, args) {
        const index = events.done.length;
        child.stdin.write(`${JSON.stringify({ command, ...args })}\n`);
        return until(() => {
          if (child.exitCode !== null) throw new Error(`The Python peer exited:\n${peer.stderr}`);
          return events.done[index];
        }, `Python's ${command}`);
      },
    };
    child.stderr.setEncoding('utf8').on('data', (text) => (peer.stderr += text));
    return peer;
  };
}
