import { once } from 'node:events';
import { connect, isIP } from 'node:net';
import { connect as connectTls } from 'node:tls';
import type { RedisOptions } from 'ioredis';
import { BrokerFault, isBrokerFault, isUntrustedCertificate } from '../../transport/broker-fault.js';
import { within } from '../../util/waiting.js';

/** A server that expects the other scheme may hang up, or never answer. */
const SILENCE = 1_000;
const PROBE_TIMEOUT = 1_500;

/** Where a client's start fails or hangs, throws if its server answers under the other scheme. It sends no login. */
export async function checkScheme(start: Promise<unknown>, client: RedisOptions, signal: AbortSignal): Promise<void> {
  const { host, port, tls, sentinels, path, Connector } = client;
  const isClear = await within(SILENCE, start).catch(isBrokerFault);
  if (isClear || signal.aborted || sentinels || path || Connector) return;
  const address = { host: host!, port: port!, signal: AbortSignal.any([signal, AbortSignal.timeout(PROBE_TIMEOUT)]) };
  if (!tls && (await answersWithTls(address))) {
    throw new BrokerFault('This Redis expects TLS. Write rediss:// in place of redis://.');
  }
  if (tls && (await answersWithoutTls(address))) {
    throw new BrokerFault(
      'This port of Redis has no TLS. Turn that on, or use its TLS port. Without TLS, write redis://.',
    );
  }
}

interface Address {
  readonly host: string;
  readonly port: number;
  readonly signal: AbortSignal;
}

function answersWithTls({ host, port, signal }: Address): Promise<boolean> {
  const socket = connectTls({ host, port, ...(!isIP(host) && { servername: host }) });
  return once(socket, 'secureConnect', { signal })
    .then(() => true, isUntrustedCertificate)
    .finally(() => socket.destroy());
}

function answersWithoutTls({ host, port, signal }: Address): Promise<boolean> {
  const socket = connect({ host, port });
  socket.write('PING\r\n');
  return once(socket, 'data', { signal })
    .then(
      ([answer]) => /^[+-][A-Z]/.test(String(answer)),
      () => false,
    )
    .finally(() => socket.destroy());
}
