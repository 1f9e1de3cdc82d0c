const ERROR = Symbol.for('protobunny.error');

function inherits(value: object, parent: { prototype: object }): boolean {
  return Object.prototype.isPrototypeOf.call(parent.prototype, value);
}

/** Errors are told apart by the name of their class, which a minifier would change. */
export function keepName(type: object, name: string): void {
  Object.defineProperty(type, 'name', { value: name });
}

/** The base class of every error that this library throws. */
export class ProtobunnyError extends Error {
  constructor(message?: string, options?: { cause?: unknown }) {
    super(message, options);
    Object.defineProperty(this, 'name', { value: new.target.name, writable: true, configurable: true });
  }

  static {
    keepName(this, 'ProtobunnyError');
    Object.defineProperty(this.prototype, ERROR, { value: true });
  }

  /** A process may load both the ESM and the CommonJS build. The other build's errors are matched by class name. */
  static override [Symbol.hasInstance](value: unknown): boolean {
    if (typeof value !== 'object' || value === null || !(ERROR in value)) return false;
    if (inherits(value, ProtobunnyError)) return inherits(value, this);
    for (let link: object | null = value; link && ERROR in link; link = Reflect.getPrototypeOf(link)) {
      if (link.constructor.name === this.name) return true;
    }
    return false;
  }
}

/** A value does not fit its message: an unknown key, a wrong type, or a number out of range. */
export class EncodeError extends ProtobunnyError {
  static {
    keepName(this, 'EncodeError');
  }
}

/** Bytes or JSON are not a valid encoding of the expected type. */
export class DecodeError extends ProtobunnyError {
  static {
    keepName(this, 'DecodeError');
  }
}

/** A rule of the schema that a message breaks. */
export interface Violation {
  /** The path, such as `items[0].unitPrice`. Empty for a rule of the whole message. */
  readonly field: string;
  /** The rule's id, such as `string.email`. */
  readonly rule: string;
  /** What is wrong. It never holds the value of a `debug_redact` field. */
  readonly message: string;
}

/** A message breaks the `buf.validate` rules of its schema. */
export class ValidationError extends ProtobunnyError {
  constructor(
    message: string,
    /** The first thousand. */
    readonly violations: readonly Violation[],
  ) {
    super(message);
  }

  static {
    keepName(this, 'ValidationError');
  }
}

/** A type's codec cannot be built in this process. It is not a `DecodeError`, as no message is at fault. */
export class CodecError extends ProtobunnyError {
  static {
    keepName(this, 'CodecError');
  }
}
