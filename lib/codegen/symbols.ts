import { isScalarType } from '../message/codec/scalars.js';
import { featureOf } from './features.js';
import { parentOf, qualify } from './model.js';
import { fail, type Declaration, type FileNode, type MessageNode, type Place, type TypeNode } from './parser/ast.js';
import { builtInFileOf } from './well-known-sources.js';

/** What one file may refer to. */
interface View {
  files: Set<FileNode>;
  packages: Set<string>;
}

const SCOPES = ['message', 'entry', 'enum', 'service'];

/** Every name in a set of files. Making one gives each declaration its full name, and each field its type. */
export class Symbols {
  private readonly declared = new Map<string, Declaration>();
  private readonly views = { types: new Map<FileNode, View>(), options: new Map<FileNode, View>() };

  constructor(files: FileNode[]) {
    const packages = packagesOf(files);
    const all = files.flatMap((file) => file.declarations);
    for (const node of all) {
      if (packages.has(this.declare(node))) fail(node, `${node.fullName} is also the name of a package`);
    }
    for (const node of all) this.link(node);
  }

  get(fullName: string): Declaration | undefined {
    return this.declared.get(fullName);
  }

  /** The extension that an option names. It may also come from an `import option`. */
  option(reference: string, scope: string, at: Place): Declaration {
    return this.find(reference, scope, at, 'option');
  }

  /** What a field of a message in `scope` would hold under this name. */
  type(reference: string, scope: string, at: Place): TypeNode {
    const target = this.find(reference, scope, at, 'type');
    if (!isType(target)) fail(at, `${target.fullName} is not a message or an enum that a field can hold`);
    if (target.file !== at.file && isLocal(target)) {
      fail(at, `${target.fullName} is local to ${target.file.path}; mark it "export" there`);
    }
    return target;
  }

  private declare(node: Declaration): string {
    // As in C++, neither an enum nor a oneof is a scope for its members.
    const { parent } = node;
    const scope = parent?.kind === 'enum' || parent?.kind === 'oneof' ? parent.parent : parent;
    node.fullName = qualify(scope?.fullName ?? node.file.package, node.name);
    const earlier = this.declared.get(node.fullName);
    if (earlier) {
      const kinds = [node.kind, earlier.kind];
      let hint = kinds.includes('entry') ? '; a map field takes this name for its entries' : '';
      if (kinds.includes('value') && parent !== earlier.parent) {
        hint = '; enum values share the scope around their enum, so give them a prefix';
      }
      fail(node, `${node.fullName} is already declared in ${earlier.file.path}:${earlier.line}${hint}`);
    }
    this.declared.set(node.fullName, node);
    return node.fullName;
  }

  private link(node: Declaration): void {
    const scope = parentOf(node.fullName);
    if (node.kind === 'method') node.messages.forEach((name) => this.message(name, scope, node));
    if (node.kind !== 'field') return;
    const { extendee, file } = node;
    if (extendee) extendee.target = this.message(extendee.name, scope, { file, line: extendee.line });
    if (isScalarType(node.type)) return;
    node.target = this.type(node.type, scope, node);
  }

  private message(reference: string, scope: string, at: Place): MessageNode {
    const found = this.find(reference, scope, at, 'message');
    return found.kind === 'message' ? found : fail(at, `${found.fullName} is not a message`);
  }

  private find(reference: string, scope: string, at: Place, what: 'type' | 'message' | 'option'): Declaration {
    const view = this.viewOf(at.file, what === 'option');
    const name = this.expand(reference, scope, view, what === 'type');
    const found = this.declared.get(name);
    if (found && view.files.has(found.file)) return found;

    const builtIn = builtInFileOf(reference);
    let fix = builtIn ? `add import "${builtIn}";` : 'declare it, or import the file that does';
    for (let outer = scope, done = false; !done; done = !outer, outer = parentOf(outer)) {
      const meant = found ?? this.declared.get(qualify(outer, reference));
      if (!meant || (what !== 'option' && !isType(meant))) continue;
      fix = view.files.has(meant.file)
        ? `here it means ${name}, so write ".${meant.fullName}"`
        : `add import "${meant.file.name}";`;
      break;
    }
    return fail(at, `unknown ${what} "${reference}"; ${fix}`);
  }

  /** As in protoc, the innermost scope that has the reference's first segment decides. */
  private expand(reference: string, from: string, view: View, typesOnly: boolean): string {
    if (reference.startsWith('.')) return reference.slice(1);
    const [head = '', ...rest] = reference.split('.');
    for (let scope = from; scope; scope = parentOf(scope)) {
      const name = qualify(scope, head);
      const node = this.declared.get(name);
      const decides = node
        ? view.files.has(node.file) &&
          (rest.length > 0 ? SCOPES.includes(node.kind) : !typesOnly || isType(node) || node.kind === 'entry')
        : rest.length > 0 && view.packages.has(name);
      if (decides) return qualify(scope, reference);
    }
    return reference;
  }

  private viewOf(file: FileNode, forOptions: boolean): View {
    const views = forOptions ? this.views.options : this.views.types;
    let view = views.get(file);
    if (view) return view;
    const files = new Set([file]);
    // A set's iterator also visits what is added on the way.
    for (const importer of files) {
      for (const [{ modifier }, imported] of importer.dependencies) {
        if (importer === file ? forOptions || modifier !== 'option' : modifier === 'public') files.add(imported);
      }
    }
    views.set(file, (view = { files, packages: packagesOf(files) }));
    return view;
  }
}

function packagesOf(files: Iterable<FileNode>): Set<string> {
  const packages = new Set<string>();
  for (const file of files) for (let name = file.package; name; name = parentOf(name)) packages.add(name);
  return packages;
}

function isType(node: Declaration): node is TypeNode {
  return node.kind === 'message' || node.kind === 'enum';
}

function isLocal(type: TypeNode): boolean {
  if (type.visibility) return type.visibility === 'local';
  const rule = featureOf(type.file, 'default_symbol_visibility');
  return rule === 'EXPORT_TOP_LEVEL' ? !!type.parent : rule !== 'EXPORT_ALL';
}
