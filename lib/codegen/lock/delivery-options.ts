import { kindOf, type MessageModel } from '../model.js';

interface LockedOption {
  /** Its value, as it takes effect. */
  read(message: MessageModel): string | undefined;
  /** What another value does to stored messages. */
  effect: string;
  /** The value is the name of a type that travels as ProtoJSON. */
  namesType?: boolean;
}

const OPTIONS = {
  kind: {
    read: kindOf,
    effect:
      'Each kind waits in queues of its own, so stored messages, and those of old replicas, would find no handler.',
  },
  reply: {
    read: ({ reply }) => reply?.typeName,
    effect: 'Stored results, and replies between old and new replicas, would be read as the wrong type.',
    namesType: true,
  },
  progress: {
    read: ({ progress }) => progress?.typeName,
    effect: 'The progress of stored jobs would be read as the wrong type.',
    namesType: true,
  },
  key: {
    // By number, so that the field may get another name.
    read: ({ key }) => key && `field-${key.schema.no}`,
    effect:
      'Stored jobs keep their old key, so limits, order and lists by key would not hold between old and new ones.',
  },
} satisfies Record<string, LockedOption>;

export type Delivery = Partial<Record<keyof typeof OPTIONS, string>>;

/** The settings of `(protobunny.message)` that the lock records and compares. */
export const DELIVERY_OPTIONS = Object.entries<LockedOption>(OPTIONS).map(([name, option]) => ({
  name: name as keyof Delivery,
  ...option,
}));

export const TYPE_OPTIONS = DELIVERY_OPTIONS.filter(({ namesType }) => namesType).map(({ name }) => name);
