import { shortName } from '../../message/schema.js';
import { parentOf } from '../model.js';
import { TYPE_OPTIONS } from './delivery-options.js';
import { typeParts, type Member, type TypeEntry } from './entries.js';

/** Pairs each type that is gone with the new type that has taken its place, where exactly one fits. */
export function findRenames(gone: TypeEntry[], added: TypeEntry[]): Map<string, string> {
  const renames = new Map<string, string>();
  const present = new Map(added.map((type) => [type, new Set(identitiesOf(type))]));
  for (const old of gone) {
    const wanted = identitiesOf(old);
    const candidates = added.filter(({ form }) => form === old.form);
    const alike = candidates.filter((type) =>
      wanted.length === 0 ? type.members.length === 0 : wanted.every((member) => present.get(type)!.has(member)),
    );
    const isNamesake = ({ name }: TypeEntry): boolean => shortName(name) === shortName(old.name);
    const isSibling = ({ name }: TypeEntry): boolean => parentOf(name) === parentOf(old.name);
    // A renamed enum is no breaking change, so only its values, and not its name alone, can pair it.
    const fits = [
      alike.filter(isNamesake),
      alike.filter(isSibling),
      alike,
      old.form === 'message' ? candidates.filter(isNamesake) : [],
    ];
    const [only] = fits.find(({ length }) => length === 1) ?? [];
    if (only) renames.set(old.name, only.name);
  }
  return renames;
}

/** The entry with the new names in its fields and its reply. */
export function withRenames(type: TypeEntry, renames: ReadonlyMap<string, string>): TypeEntry {
  const members = type.members.map((member) => {
    const [value, key] = typeParts(member).reverse();
    const renamed = renames.get(value!);
    return renamed ? { ...member, type: key ? `map<${key},${renamed}>` : renamed } : member;
  });
  const entry = { ...type, members };
  for (const option of TYPE_OPTIONS) entry[option] &&= renames.get(entry[option]) ?? entry[option];
  return entry;
}

function identitiesOf(type: TypeEntry): string[] {
  return type.members.filter(({ retired }) => !retired).map((member) => identity(type, member));
}

/** A member's number and name. An enum's values lose the prefix of its name, which changes when it is renamed. */
function identity(type: TypeEntry, { number, name }: Member): string {
  const [bare, prefix] = [name, shortName(type.name)].map((text) => text.replaceAll('_', '').toLowerCase());
  return `${number} ${type.form === 'enum' && bare!.startsWith(prefix!) ? bare!.slice(prefix!.length) : bare}`;
}
