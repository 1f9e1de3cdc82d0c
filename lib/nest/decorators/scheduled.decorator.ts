import type { ScheduleOptions } from '../../features/schedules/options.js';
import type { Message } from '../../message/index.js';

const SCHEDULES = Symbol.for('nestjs-protobunny.schedules');

export interface DeclaredSchedule {
  readonly method: string;
  readonly cron: string;
  readonly options: ScheduleOptions;
}

/** What a scheduled method returns: a message, a list of them, or nothing. */
type Made = Message | readonly Message[] | null | void;

/**
 * Calls a method of a provider or controller at each tick, once for all replicas, and publishes what it returns.
 * `cron` has five fields, or six with the seconds first.
 */
export function Scheduled(
  cron: string,
  options: ScheduleOptions = {},
): <Method extends (tick: Date) => Made | Promise<Made>>(
  target: object,
  key: string,
  descriptor: TypedPropertyDescriptor<Method>,
) => void {
  // Kept on the class, where no decorator that wraps the method can lose it.
  return (target, method) =>
    Reflect.defineMetadata(SCHEDULES, [...schedulesOf(target), { method, cron, options }], target);
}

/** Inherited ones included. */
export function schedulesOf(target: object): DeclaredSchedule[] {
  return (Reflect.getMetadata(SCHEDULES, target) ?? []) as DeclaredSchedule[];
}
