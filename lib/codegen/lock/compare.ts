import { compareMembers } from './compare-members.js';
import { DELIVERY_OPTIONS, TYPE_OPTIONS } from './delivery-options.js';
import { typeParts, type BreakingChange, type Section, type TypeEntry } from './entries.js';
import { findRenames, withRenames } from './renames.js';
import { mergeReserved } from './reserved.js';

const NEW_TYPE = 'Add a new type, publish that, and keep the old one and its handler until its queues are empty.';

interface Comparison {
  breaking: BreakingChange[];
  /** The record of the schema as it is now, with all that is retired. */
  next: Section;
}

/**
 * Compares a schema with its record.
 * @param isUnread Whether a file is still there, though this run did not read it. Its types keep their record.
 */
export function compare(locked: Section, current: Section, isUnread: (file: string) => boolean): Comparison {
  const types = new Map(current.types.map((type) => [type.name, type]));
  const known = new Set(locked.types.map(({ name }) => name));
  const missing = locked.types.filter(({ name }) => !types.has(name));
  const kept = new Set(missing.filter(({ file }) => isUnread(file)));
  const renames = findRenames(
    missing.filter((type) => !kept.has(type)),
    current.types.filter(({ name }) => !known.has(name)),
  );
  const replyTypes = typesInReplies(locked.types);
  const next = new Map(current.types.map((type) => [type.name, { ...type, members: [...type.members] }]));

  const hasLostItsQueues = (type: TypeEntry): boolean =>
    type.form === 'message' && !kept.has(type) && (!types.has(type.name) || types.get(type.name)!.kind !== type.kind);

  const breaking = comparePrefixes(locked, current);
  for (const entry of locked.types.filter((type) => !kept.has(type))) {
    const before = withRenames(entry, renames);
    const after = types.get(renames.get(before.name) ?? before.name);
    breaking.push(...compareType(before, after, known));
    if (after?.form !== before.form) continue;
    breaking.push(...compareMembers({ before, after, isInReply: replyTypes.has(before.name) }));
    const numbers = new Set(after.members.map(({ number }) => number));
    const retired = before.members.filter(({ number }) => !numbers.has(number));
    const record = next.get(after.name)!;
    record.members.push(...retired.map((member) => ({ ...member, retired: true })));
    record.reserved = mergeReserved(before, record);
  }
  return {
    // Both sides of a merge may give the same change.
    breaking: [...new Map(breaking.map((each) => [each.change, each])).values()],
    next: {
      prefixes: current.prefixes,
      former: [...(locked.former ?? []), ...locked.types.filter(hasLostItsQueues).map(({ name }) => name)],
      types: [...next.values(), ...[...kept].map((type) => withRenames(type, renames))],
    },
  };
}

function comparePrefixes(locked: Section, { prefixes: [prefix] }: Section): BreakingChange[] {
  return locked.prefixes
    .filter((old) => old !== prefix)
    .map((old) => ({
      change: `The prefix in package.json changes from "${old}" to "${prefix}".`,
      effect: 'Every topic and queue gets a new name, so stored messages would find no handler.',
      safeWay: `Keep a worker running with the prefix "${old}" until its queues are empty.`,
    }));
}

function compareType(before: TypeEntry, after: TypeEntry | undefined, known: Set<string>): BreakingChange[] {
  const { name } = before;
  if (after && after.form !== before.form) {
    const change = `${name} changes from ${before.form} to ${after.form}.`;
    return [{ change, effect: 'Stored messages that hold it would become dead letters.', safeWay: 'Use a new name.' }];
  }
  if (before.form === 'enum') {
    if (!after?.closed || before.closed) return [];
    const effect = 'A stored number that it does not declare would read as not set.';
    return [{ change: `${name} becomes a closed enum.`, effect, safeWay: 'Keep it open.' }];
  }
  if (after?.name !== name) {
    const kind = after && after.kind !== before.kind ? `, which is a ${after.kind}` : '';
    return [
      {
        change: after ? `${name} is renamed to ${after.name}${kind}.` : `${name} is removed.`,
        effect: 'Its name gives its topic and marks it in an Any, so stored messages of it could be left unread.',
        safeWay: after ? NEW_TYPE : 'Stop publishing it, and keep it and its handler until its queues are empty.',
      },
    ];
  }
  const changed = DELIVERY_OPTIONS.filter((option) => before[option.name] !== after[option.name]);
  const changes = changed.map(({ name: option, effect }) => ({
    change: `${name} changes its ${option} from ${before[option] ?? 'none'} to ${after[option] ?? 'none'}.`,
    effect,
    safeWay: NEW_TYPE,
  }));
  if (after.topicClash !== undefined && !known.has(after.topicClash)) {
    changes.push({
      change: `${name} loses its topic to the new ${after.topicClash}.`,
      effect: 'Its stored messages would go to the wrong handler, or to none.',
      safeWay: `Give ${after.topicClash} another name.`,
    });
  }
  return changes;
}

/** The types that a reply or a progress is or holds, at any depth. */
function typesInReplies(types: TypeEntry[]): Set<string> {
  const found = new Set(types.flatMap((type) => TYPE_OPTIONS.flatMap((option) => type[option] ?? [])));
  // A set's iterator also visits what is added on the way.
  for (const name of found) {
    const members = types.filter((type) => type.name === name).flatMap((type) => type.members);
    for (const member of members) if (member.type && !member.retired) found.add(typeParts(member).at(-1)!);
  }
  return found;
}
