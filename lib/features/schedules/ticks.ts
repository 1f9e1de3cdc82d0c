import { Cron } from 'croner';
import { errorText } from '../../util/error-text.js';
import { ConfigurationError } from '../../errors.js';
import { show } from '../../util/text.js';

/** The times that a cron text stands for in a time zone, in milliseconds since 1970. */
export class Ticks {
  private readonly cron: Cron;

  constructor(text: string, timeZone: string) {
    if (typeof text !== 'string' || !/^(\S+ ){4,5}\S+$/.test(text.trim().replace(/\s+/g, ' '))) {
      throw new ConfigurationError(`${show(text)} is no cron text. Write five fields, or six with the seconds first.`);
    }
    try {
      new Intl.DateTimeFormat('en', { timeZone }).format();
    } catch {
      throw new ConfigurationError(`${show(timeZone)} is no time zone. Use an IANA name such as Europe/Berlin.`);
    }
    try {
      this.cron = new Cron(text, { timezone: timeZone });
    } catch (error) {
      throw new ConfigurationError(
        `the cron text ${show(text)} is wrong: ${errorText(error).replace(/^CronPattern: /, '')}`,
      );
    }
    if (this.after(Date.now()) === Infinity) throw new ConfigurationError(`the cron text ${show(text)} fits no day.`);
  }

  after(time: number): number {
    return this.cron.nextRun(new Date(time))?.getTime() ?? Infinity;
  }

  /** The last one up to this time, the time included. */
  latest(time: number): number {
    return this.cron.previousRuns(1, new Date(Math.floor(time) + 1))[0]?.getTime() ?? -Infinity;
  }
}
