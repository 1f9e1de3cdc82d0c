import { ConfigurationError } from '../../errors.js';
import { NOTE_LIFETIME } from '../../store/notes.js';
import type { Store } from '../../store/store.js';

const MAX_TRAITS = 20;

/** What a process can find out about which service it is. */
export interface Service {
  /** Its root module and package. */
  readonly name: string;
  /** Its start script and its class's code. One match is enough: a deploy changes the code, and a second script has the same. */
  readonly traits: readonly string[];
}

/** Keeps two services whose classes happen to have one name from taking each other's ticks. */
export class ScheduleOwner {
  private isOurs = false;

  constructor(
    private readonly store: Store,
    private readonly schedule: { readonly name: string; readonly key: string; readonly service: Service },
  ) {}

  /** Rejects while another service runs the schedule. */
  async check(): Promise<void> {
    if (!this.isOurs) await this.note();
  }

  async note(): Promise<void> {
    const { key, service } = this.schedule;
    await this.store.update(`${key}:owner`, (text) => {
      const owner = text === undefined ? service : (JSON.parse(text) as Service);
      if (owner.name !== service.name || !owner.traits.some((trait) => service.traits.includes(trait))) {
        this.isOurs = false;
        throw this.refusal(owner);
      }
      const traits = [...new Set([...service.traits, ...owner.traits])].slice(0, MAX_TRAITS);
      return { value: JSON.stringify({ name: service.name, traits }), lifetime: NOTE_LIFETIME };
    });
    this.isOurs = true;
  }

  private refusal(owner: Service): Error {
    const { name, service } = this.schedule;
    const describe = (each: Service): string => `${each.name} (${each.traits[0]})`;
    return new ConfigurationError(
      `${name}: ${describe(owner)} has run a schedule of this name and time in the last ${NOTE_LIFETIME / 60_000} minutes, ` +
        `so ${describe(service)} would get only some of the ticks. If each needs every tick, give this one a name of its own. ` +
        `If they are one schedule, set name: '${name}'.`,
    );
  }
}
