import { readDelivery } from '../delivery.js';
import { fail, type FieldNode, type FileNode } from '../parser/ast.js';
import { readRules } from '../rules/read-rules.js';
import { readDescriptor } from '../sources.js';
import { Symbols } from '../symbols.js';
import { checkField } from './fields.js';
import { checkOptions } from './options.js';
import { checkEnum, checkMessage, clashes } from './types.js';

let standard: Symbols | undefined;

/**
 * Resolves the names in the files, and holds them to protoc's rules.
 * @throws SchemaError
 */
export function linkAndCheck(files: FileNode[]): void {
  const symbols = new Symbols(files);
  standard ??= new Symbols([readDescriptor()]);
  for (const file of files) {
    for (const node of [file, ...file.declarations]) checkOptions(node, symbols, standard);
    for (const node of file.declarations) {
      if (node.kind === 'message') checkMessage(node);
      if (node.kind === 'message') node.delivery = readDelivery(node, symbols);
      if (node.kind === 'enum') checkEnum(node);
      if (node.kind === 'field') checkField(node);
    }
    // Between files, protoc only warns.
    const extensions = file.declarations.filter((node): node is FieldNode => node.kind === 'field' && !!node.extendee);
    const slot = ({ extendee, number }: FieldNode): string => `${extendee?.target?.fullName} with the number ${number}`;
    for (const [field, other, taken] of clashes(extensions, slot)) {
      fail(field, `${field.name} and ${other.name} both extend ${taken}`);
    }
  }
  // Rules are read last: a predefined rule may be in any file, and its own options must have been checked.
  for (const { declarations } of files) for (const node of declarations) node.rules = readRules(node, symbols);
}
