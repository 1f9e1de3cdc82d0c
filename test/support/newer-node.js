import { execFile, spawnSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import { resolve } from 'node:path';
import { promisify } from 'node:util';

/** This Node's binary if it is new enough. Else one under .cache: conda-forge's where micromamba is there, or npm's. */
export async function nodeOfAtLeast(major) {
  if (parseInt(process.versions.node) >= major) return process.execPath;
  const directory = resolve(`.cache/node-${major}`);
  const find = () => [`${directory}/bin/node`, `${directory}/node_modules/.bin/node`].find(existsSync);
  const [file, ...args] = spawnSync('micromamba', ['--version']).error
    ? ['npm', 'install', '--prefix', directory, `node@${major}`]
    : ['micromamba', 'create', '-qy', '-p', directory, '-c', 'conda-forge', `nodejs=${major}`];
  if (!find()) await promisify(execFile)(file, args);
  return find();
}
