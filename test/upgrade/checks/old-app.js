import assert from 'node:assert/strict';
import { cpSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { brokerEnvironment } from '../../support/child.js';
import { writeExamples } from '../../support/doc-examples.js';
import { assertBuiltIn, createProject, writeTsconfig } from '../project.js';
import { generate, runNode, tsc } from '../tools.js';

const MEMORY = brokerEnvironment({ backend: 'memory' });

/** The release's sample and the examples in its docs, with what its generator made, in a project on today's build. */
export async function oldApp(release, today) {
  const project = await createProject(today);
  cpSync(join(release, 'sample'), join(project, 'sample'), { recursive: true });
  await generate(project, release, ['sample/proto'], 'sample/src/generated');
  assert.ok(writeExamples(release, join(project, 'docs')) > 0, 'The docs of the release have no examples');
  await generate(project, release, [join(release, 'test/fixtures/proto'), 'docs/proto'], 'docs/src/generated');

  await compile(project, today);
  await runSampleTests(project);
  await runNode(project, 'dist/sample/src/main.js', [], MEMORY);
  // The sample's schemas are simple. The awkward ones are among these.
  await runNode(project, 'dist/docs/src/generated/index.js');
}

async function compile(project, today) {
  writeTsconfig(project, './sample/tsconfig.json', { strict: true, types: ['node', 'jest'] }, ['sample', 'docs']);
  await tsc(project);
  const entries = (await tsc(project, '--listFilesOnly')).match(/^.*\/protobunny\.service(\.d)?\.ts$/gm);
  assert.ok(entries, 'The compiler read no types of nestjs-protobunny');
  for (const entry of entries) assertBuiltIn(today, entry);
}

/** Today's jest config would map the package to `lib`, so this run has its own. Jest fails if it finds no test. */
function runSampleTests(project) {
  const config = JSON.stringify({
    roots: ['dist/sample'],
    testRegex: 'spec\\.js$',
    transform: {},
    testTimeout: 60_000,
  });
  const env = { ...MEMORY, NODE_OPTIONS: '--experimental-vm-modules' };
  return runNode(project, resolve('node_modules/jest/bin/jest.js'), ['--config', config], env);
}
