import type { ClientConfig } from 'pg';
import type { Driver } from './socket.js';

/** The driver lets even the empty parts of a URL win over options. So it reads the URL first, and the options win. */
export function clientConfigOf(driver: Driver, url: string, driverOptions: object): ClientConfig {
  const defaults = { fallback_application_name: 'protobunny', keepAlive: true };
  const given = { ...defaults, ...driverOptions, connectionString: url };
  const { connectionParameters: read } = new driver.Client(given) as { connectionParameters?: ClientConfig };
  if (!read || Object.keys(driverOptions).length === 0) return given;
  const set = Object.entries(driverOptions).filter(([, value]) => value !== undefined);
  return { ...defaults, ...read, password: read.password, ...Object.fromEntries(set), connectionString: undefined };
}
