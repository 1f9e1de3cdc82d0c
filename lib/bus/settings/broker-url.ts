import type { Backend } from '../../transports/transport.js';
import { ConfigurationError } from '../errors.js';

export type Environment = Readonly<Record<string, string | undefined>>;

interface Addressing {
  /** The plain scheme first. */
  readonly schemes: readonly string[];
  readonly port: number;
  readonly variables: readonly string[];
  /** The variables that give the URL's path. */
  readonly path: readonly string[];
}

const ADDRESSING: Readonly<Record<Exclude<Backend, 'memory'>, Addressing>> = {
  rabbitmq: { schemes: ['amqp', 'amqps'], port: 5672, variables: ['RABBITMQ'], path: ['VHOST'] },
  redis: { schemes: ['redis', 'rediss'], port: 6379, variables: ['REDIS'], path: ['DB'] },
  nats: { schemes: ['nats', 'tls'], port: 4222, variables: ['NATS'], path: [] },
  mqtt: { schemes: ['mqtt', 'mqtts'], port: 1883, variables: ['MQTT', 'MOSQUITTO'], path: [] },
};

export function backendOfUrl(url: string): Backend {
  const scheme = parse(url, 'options.url').protocol.slice(0, -1);
  const found = Object.entries(ADDRESSING).find(([, { schemes }]) => schemes.includes(scheme));
  if (found) return found[0] as Backend;
  const schemes = Object.values(ADDRESSING).flatMap(({ schemes }) => schemes);
  throw new ConfigurationError(`options.url has an unknown scheme. Start it with one of ${spell(schemes)}.`);
}

/** The `url` option, else `<BACKEND>_URL`, else a URL built from the other variables. */
export function resolveUrl(backend: Backend, option: string | undefined, env: Environment): string {
  if (backend === 'memory') return 'memory://process';
  const { schemes, port, variables, path } = ADDRESSING[backend];
  const nameOf = (...suffixes: readonly string[]): string | undefined =>
    variables.flatMap((stem) => suffixes.map((suffix) => `${stem}_${suffix}`)).find((name) => env[name]);
  const read = (...suffixes: readonly string[]): string | undefined => env[nameOf(...suffixes) ?? ''];

  const given = option ?? read('URL');
  if (given !== undefined) {
    const source = option === undefined ? nameOf('URL')! : 'options.url';
    if (schemes.includes(parse(given, source).protocol.slice(0, -1))) return given.trim();
    throw new ConfigurationError(`${source} does not fit the ${backend} backend. Start it with ${spell(schemes)}.`);
  }

  // Kubernetes and Docker links set <SERVICE>_PORT to tcp://host:port.
  const givenPort = read('PORT')?.replace(/^tcp:\/\/.*:/, '');
  if (givenPort !== undefined && !(/^\d+$/.test(givenPort) && +givenPort > 0 && +givenPort < 65_536)) {
    throw new ConfigurationError(`${nameOf('PORT')} must be a port number from 1 to 65535.`);
  }
  const host = (read('HOST') ?? 'localhost').replace(/^[\da-f]*:[\da-f]*:[\da-f:.]*$/i, '[$&]');
  const url = parse(`${schemes[0]}://${host}:${givenPort ?? port}`, `The address built from ${nameOf('HOST')}`);
  url.username = encodeURIComponent(read('USERNAME', 'USER', 'DEFAULT_USER') ?? '');
  url.password = encodeURIComponent(read('PASSWORD', 'PASS', 'DEFAULT_PASS') ?? '');
  const place = read(...path);
  if (place !== undefined) url.pathname = encodeURIComponent(place);
  return url.href;
}

/** The part of a URL that is safe to log. */
export function addressOf(url: string): string {
  const { protocol, host, pathname } = new URL(url);
  return `${protocol}//${host}${pathname === '/' ? '' : pathname}`;
}

// The URL may hold a password, so no error repeats it.
function parse(text: string, source: string): URL {
  const url = URL.canParse(text) ? new URL(text) : undefined;
  // An @ past the host is the end of a password whose own / ? or # was not encoded.
  if (url?.hostname && !(url.pathname + url.search + url.hash).includes('@') && decodes(url.username + url.password)) {
    return url;
  }
  throw new ConfigurationError(
    `${source} is not a valid URL. Write scheme://user:password@host:port, with special characters percent-encoded.`,
  );
}

function decodes(text: string): boolean {
  try {
    decodeURIComponent(text);
    return true;
  } catch {
    return false;
  }
}

function spell(schemes: readonly string[]): string {
  return schemes.map((scheme) => `${scheme}://`).join(', ');
}
