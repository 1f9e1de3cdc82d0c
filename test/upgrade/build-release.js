import { execFileSync, spawnSync } from 'node:child_process';
import { existsSync, mkdtempSync, renameSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { CACHE, tsc } from './tools.js';

/** Builds a release from git, once, and resolves to its directory. Its dependencies are today's. */
export async function buildRelease({ name, commit }) {
  if (spawnSync('git', ['cat-file', '-e', `${commit}^{commit}`]).status !== 0) {
    throw new Error(
      `Release ${name} is commit ${commit}, which git cannot find here. ` +
        'In a shallow clone, run `git fetch --unshallow`, or give actions/checkout `fetch-depth: 0`.',
    );
  }
  const directory = join(CACHE, commit);
  if (existsSync(directory)) return directory;

  // Renamed only when whole, so that an interrupted build is never taken for a cached one.
  const partial = mkdtempSync(`${directory}-`);
  try {
    const input = execFileSync('git', ['archive', commit], { maxBuffer: Infinity });
    execFileSync('tar', ['-x', '-C', partial], { input });
    // Its types were checked at its release, and today's dependencies may no longer agree with them.
    await tsc(partial, '-p', 'tsconfig.build.json', '--noCheck', '--declaration', 'false');
    renameSync(partial, directory);
  } finally {
    rmSync(partial, { recursive: true, force: true });
  }
  return directory;
}
