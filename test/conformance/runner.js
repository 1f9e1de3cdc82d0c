// Finds a way to start the official runner, whose Linux build needs a newer glibc than Debian 12 has.
import { execFileSync, spawnSync } from 'node:child_process';
import { existsSync, mkdirSync, readdirSync, readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';

const NEWER_SUITE = 'trixie';
const LIBRARIES = ['libc6', 'libstdc++6', 'libgcc-s1'];

/** The command that starts the runner, as a list of words. */
export function runnerCommand(packageDirectory, cache) {
  // An Apple silicon Mac runs the x64 build.
  const platform = `${process.platform}-${process.platform === 'darwin' ? 'x64' : process.arch}`;
  const binary = join(packageDirectory, 'bin', `conformance_test_runner-${platform}`);
  if (!existsSync(binary)) throw new Error(`There is no conformance runner for ${platform}. Use x64 Linux or macOS.`);
  const { stderr, error } = spawnSync(binary, ['--help'], { encoding: 'utf8' });
  if (error) throw error;
  if (!/version `\w+_[\d.]+' not found/.test(stderr)) return [binary];

  const root = join(cache, NEWER_SUITE);
  if (!existsSync(root)) unpackLibraries(join(cache, 'apt'), root);
  const libraries = join(root, 'usr/lib/x86_64-linux-gnu');
  return [join(libraries, 'ld-linux-x86-64.so.2'), '--library-path', libraries, binary];
}

/** Gives apt folders of its own, so this needs no root and changes nothing on the system. */
function unpackLibraries(work, root) {
  console.log(`The runner needs newer system libraries. Unpacking them from Debian ${NEWER_SUITE} into ${root}.`);
  rmSync(work, { recursive: true, force: true });
  for (const folder of ['parts', 'lists/partial', 'cache/archives/partial']) {
    mkdirSync(join(work, folder), { recursive: true });
  }
  const source = newerSource();
  writeFileSync(join(work, 'parts', source.name), `${source.text}\n`);
  const options = [
    'Dir::Etc::sourcelist=/dev/null',
    `Dir::Etc::sourceparts=${join(work, 'parts')}`,
    `Dir::State::lists=${join(work, 'lists')}`,
    `Dir::Cache=${join(work, 'cache')}`,
    'Acquire::Languages=none',
    'Acquire::Retries=3',
  ].flatMap((option) => ['-o', option]);
  // The system's hooks act on the system's own lists and cache.
  writeFileSync(join(work, 'apt.conf'), '#clear APT::Update::Post-Invoke;\n#clear APT::Update::Post-Invoke-Success;\n');
  const run = (command, ...args) => execFileSync(command, args, { cwd: work, stdio: 'pipe' });
  const apt = (...args) => run('apt-get', '-c', 'apt.conf', ...options, ...args);
  apt('update', '--error-on=any');
  apt('download', ...LIBRARIES.map((name) => `${name}/${NEWER_SUITE}`));
  for (const file of readdirSync(work)) if (file.endsWith('.deb')) run('dpkg-deb', '-x', file, 'root');
  // Moved last, so that an interrupted run leaves nothing that looks complete.
  renameSync(join(work, 'root'), root);
  rmSync(work, { recursive: true });
}

/** The system's own entry for its Debian release, in either of apt's formats, pointed at the newer suite. */
function newerSource() {
  const release = /^VERSION_CODENAME="?(\w+)/m.exec(readFileSync('/etc/os-release', 'utf8'))?.[1];
  const folder = '/etc/apt/sources.list.d';
  const parts = existsSync(folder) ? readdirSync(folder).map((name) => join(folder, name)) : [];
  const entries = ['/etc/apt/sources.list', ...parts.sort()].filter(existsSync).flatMap((file) => {
    if (!/\.(sources|list)$/.test(file)) return [];
    const text = readFileSync(file, 'utf8').replace(/^#.*\n?/gm, '');
    if (file.endsWith('.list')) {
      const lines = text.matchAll(new RegExp(`^(deb\\s.*\\s)${release}\\s.*\\bmain\\b`, 'gm'));
      return [...lines].map(([, start]) => ({ name: 'newer.list', text: `${start}${NEWER_SUITE} main` }));
    }
    const suites = new RegExp(`^Suites:.*\\s${release}( .*)?$`, 'm');
    return text
      .split(/\n\s*\n/)
      .filter((entry) => suites.test(entry) && !/^Enabled:\s*no/m.test(entry))
      .map((entry) => ({ name: 'newer.sources', text: entry.replace(suites, `Suites: ${NEWER_SUITE}`) }));
  });
  // Other vendors' repositories name their suites after Debian's too.
  const source = entries.find(({ text }) => text.includes('debian-archive-keyring')) ?? entries[0];
  if (source) return source;
  throw new Error('The runner needs glibc 2.38, and apt has no Debian source to take it from. Use a newer system.');
}
