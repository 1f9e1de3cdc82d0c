import type { ConnectionOptions, NatsConnection } from '@nats-io/transport-node';
import type { ConnectionSettings } from '../built-in-settings.js';
import { withAbortableSockets, type Driver } from './driver-internals.js';
import { explainConnectError } from './faults.js';

// Reconnecting is the bus's work, and an app must hear its own broadcasts, whatever the options say.
const FIXED_OPTIONS = { reconnect: false, waitOnFirstConnect: false, noEcho: false };
const PEER_TIMEOUT = 2_000;

/** Makes one attempt to connect and log in. */
export async function dial(
  driver: Driver,
  settings: ConnectionSettings,
  peers: readonly string[],
  signal: AbortSignal,
): Promise<NatsConnection> {
  signal.throwIfAborted();
  const options = connectionOptions(settings, peers);
  const connecting = withAbortableSockets(signal, () => driver.connect(options));
  let onAbort!: () => void;
  const aborted = new Promise<undefined>((resolve) => (onAbort = () => resolve(undefined)));
  signal.addEventListener('abort', onAbort);
  try {
    const client = await Promise.race([connecting, aborted]);
    if (client && !signal.aborted) return client;
  } catch (error) {
    throw explainConnectError(error as Error, options.user);
  } finally {
    signal.removeEventListener('abort', onAbort);
  }
  // The caller has given up, so a late failure concerns nobody.
  void Promise.allSettled([connecting.then((late) => late.close())]);
  throw signal.reason;
}

function connectionOptions({ url, driverOptions }: ConnectionSettings, peers: readonly string[]): ConnectionOptions {
  const { protocol, host, hostname, username, password } = new URL(url);
  const [user, pass] = [decodeURIComponent(username), decodeURIComponent(password)];
  // The driver reads neither the credentials nor the scheme from a URL.
  const login = user && pass ? { user, pass } : user || pass ? { token: user || pass } : {};
  const given = driverOptions as ConnectionOptions;
  const options: ConnectionOptions = { ...serversOf(host, peers), ...login, ...given, ...FIXED_OPTIONS };
  if (protocol === 'tls:' || given.tls) {
    // Without `host`, Node checks the certificate of a server that is dialled by address against "localhost".
    const address = given.servers ? {} : { host: hostname.replace(/^\[|\]$/g, '') };
    options.tls = { ...address, ...given.tls };
  }
  return options;
}

/** The given node comes first, since the addresses that the others announce may not be reachable from here. */
function serversOf(host: string, peers: readonly string[]): ConnectionOptions {
  const others = peers.filter((peer) => peer !== host);
  return others.length === 0
    ? { servers: host }
    : { servers: [host, ...others], noRandomize: true, timeout: PEER_TIMEOUT };
}
