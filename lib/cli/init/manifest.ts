import type { ProjectSettings } from '../../config/project-file.js';
import { ProtobunnyError } from '../../message/index.js';
import type { Plan } from './plan.js';

interface Manifest {
  scripts?: Record<string, unknown>;
  protobunny?: ProjectSettings;
}

const GENERATE = 'protobunny generate';

/** Adds the settings, and has each script that compiles the app generate first. */
export async function editManifest(plan: Plan, settings: ProjectSettings, generates: boolean): Promise<void> {
  const text = plan.read('package.json');
  if (text === undefined) {
    throw new ProtobunnyError('package.json must be writable and saved as UTF-8. Nothing was changed.');
  }
  const manifest = JSON.parse(text) as Manifest;
  const changed = Object.entries(settings).filter(
    ([key, value]) => value !== undefined && value !== manifest.protobunny?.[key as keyof ProjectSettings],
  );
  if (changed.length > 0) manifest.protobunny = { ...manifest.protobunny, ...Object.fromEntries(changed) };
  const scripts = generates ? editScripts(manifest.scripts ?? {}, plan) : [];
  const what = [
    ...(changed.length > 0 ? [`sets ${changed.map(([key]) => key).join(', ')}`] : []),
    ...(scripts.length > 0 ? [`generates before ${scripts.join(', ')}`] : []),
  ];
  if (what.length === 0) return;
  const indent = /^[ \t]+(?=")/m.exec(text)?.[0] ?? '  ';
  await plan.write(
    'package.json',
    JSON.stringify(manifest, undefined, indent) + /\s*$/.exec(text)![0],
    what.join('; '),
  );
}

/** Edits the scripts themselves, because Yarn does not run `prebuild`. Returns the names of those that it changed. */
function editScripts(scripts: Record<string, unknown>, plan: Plan): string[] {
  const changed: string[] = [];
  for (const [name, command] of Object.entries(scripts)) {
    if (
      typeof command !== 'string' ||
      /protobunny (generate|watch)/.test(`${command} ${String(scripts[`pre${name}`])}`)
    )
      continue;
    // `start:prod` runs where there may be no .proto files.
    const compiles = /^(build|test|lint)(:[\w-]+)?$/.test(name) || /\b(nest (start|build)|tsc)\b/.test(command);
    if (!compiles || name === 'start:prod') continue;
    const watches = /\bnest \w+\b.* (--watch|-w)\b/.test(command);
    const isPlain = /^nest [\w\s.:=/-]+$/.test(command);
    scripts[name] = watches && isPlain ? `protobunny watch ${command}` : `${GENERATE} && ${command}`;
    changed.push(name);
    if (watches && !isPlain) {
      plan.leave(`To generate again while "${name}" runs, start its nest command this way:`, [
        'protobunny watch nest …',
      ]);
    }
  }
  return changed;
}
