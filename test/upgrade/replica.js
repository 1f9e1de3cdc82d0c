import { writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { startNode } from '../support/child.js';
import { until } from '../support/until.js';
import { createProject, writeTsconfig } from './project.js';
import { generate, tsc } from './tools.js';

const here = (path) => fileURLToPath(new URL(path, import.meta.url));

/** Only bounds a failure. */
const TIMEOUT = 60_000;

/** Resolves to the URL of a module that exports a build, with the messages that its own generator makes. */
export async function installBuild(library) {
  const project = await createProject(library);
  await generate(project, library, [here('proto')], 'generated');
  writeTsconfig(project, resolve('sample/tsconfig.json'), { noCheck: true, types: [] }, ['generated']);
  await tsc(project);
  const entry = join(project, 'index.js');
  writeFileSync(entry, "export * from 'nestjs-protobunny';\nexport { shop } from './dist/generated/index.js';\n");
  return pathToFileURL(entry).href;
}

/** Starts and drives a process of replica-process.js. */
export class Replica {
  #child;
  #calls = 0;
  #ending;

  constructor(name, entry) {
    this.name = name;
    this.#child = startNode(here('replica-process.js'), { args: [entry] });
    this.#child.stdin.on('error', (error) => (this.#ending ??= error.code));
    void this.#child.exited.then((ending) => (this.#ending = ending));
  }

  /** Forgets what it has reported, for the next scenario. */
  reset(options) {
    this.options = options;
    this.#child.stdout = this.#child.stderr = '';
  }

  get isAlive() {
    return this.#ending === undefined;
  }

  /** Resolves once the process has loaded its build. */
  ready() {
    return this.call('ready');
  }

  get stderr() {
    return this.#child.stderr;
  }

  /** What its handlers were given, oldest first. */
  get runs() {
    return this.#reported('run');
  }

  get logged() {
    return this.#reported('logged');
  }

  /** The times that its schedule was called for. */
  get ticks() {
    return this.#reported('tick');
  }

  /** The names of the messages whose key its rate limit has asked for. */
  get keyed() {
    return new Set(this.#reported('keyed'));
  }

  /** The process is ready before this connects it, so that one replica can follow another at once. */
  open(options) {
    return this.call('open', { ...this.options, ...options });
  }

  async call(name, ...args) {
    const number = this.#calls++;
    this.#child.stdin.write(`${JSON.stringify({ number, name, args })}\n`);
    const answered = () => this.#reported('answer').find((answer) => answer.number === number);
    const { value, error } = await this.until(answered, `an answer to ${name}`);
    if (error) throw new Error(`${name} failed on the ${this.name} replica: ${error}`);
    return value;
  }

  /** Waits until a handler has had this message at least `times` times, and resolves to those runs. */
  runsOf({ body }, times = 1) {
    const enough = () => {
      const runs = this.runs.filter((run) => run.body.name === body.name);
      return runs.length >= times && runs;
    };
    return this.until(enough, `run ${times} of "${body.name}"`);
  }

  /** Gives up at once if the process has ended. */
  until(condition, what) {
    const whileAlive = () => {
      if (this.#ending !== undefined) throw new Error(`The ${this.name} replica ended with ${this.#ending}`);
      return condition();
    };
    return until(whileAlive, `${what} on the ${this.name} replica`, TIMEOUT);
  }

  kill() {
    return this.#child.kill('SIGKILL');
  }

  #reported(kind) {
    const lines = this.#child.stdout.split('\n').slice(0, -1);
    return lines.filter((line) => line.startsWith(`{"${kind}"`)).map((line) => JSON.parse(line)[kind]);
  }
}
