import { isIP } from 'node:net';
import { checkServerIdentity, type ConnectionOptions } from 'node:tls';
import type { RedisOptions } from 'ioredis';
import type { ConnectionSettings } from '../built-in-settings.js';

/**
 * Sends the host's name, by which a provider's proxy may pick the database. A cluster's node that is announced by its IP
 * address may show a certificate for the app's URL instead, as Azure's do.
 */
export function tlsOptions({ url, urls, driverOptions }: ConnectionSettings): RedisOptions {
  const given = driverOptions.tls ?? {};
  if (new URL(url).protocol !== 'rediss:' || typeof given !== 'object') return {};
  const host = hostOf(url);
  if (!isIP(host)) return { tls: { servername: host, ...given } };
  const names = urls.map(hostOf);
  if (names.includes(host)) return {};
  const checkNode: ConnectionOptions['checkServerIdentity'] = (node, certificate) =>
    names.some((name) => !checkServerIdentity(name, certificate)) ? undefined : checkServerIdentity(node, certificate);
  return { tls: { checkServerIdentity: checkNode, ...given } };
}

export function hostOf(url: string): string {
  return new URL(url).hostname.replace(/^\[|\]$/g, '');
}
