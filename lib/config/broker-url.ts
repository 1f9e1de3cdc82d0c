import type { BuiltInTransport } from '../backends/built-in-settings.js';
import { BUILT_IN } from '../backends/built-in.js';
import { withHostInUrl } from '../backends/postgres/host-in-url.js';
import type { TransportDefinition } from '../transport/definition.js';
import { ConfigurationError } from '../errors.js';
import { readSafely } from '../util/error-text.js';
import type { BusOptions } from './options.js';
import { isSecretVariable, refuseUnexpanded } from './unexpanded.js';

export type Environment = Readonly<Record<string, string | undefined>>;

/** URLs, and what to call them in an error. */
interface GivenUrls {
  readonly urls: readonly string[];
  readonly source: string;
}

export function urlsInOptions({ url, urls }: BusOptions): GivenUrls | undefined {
  if (urls === undefined) return url === undefined ? undefined : { urls: splitUrls(url), source: 'options.url' };
  if (url !== undefined) throw new ConfigurationError('options has both url and urls. Keep one of them.');
  return { urls, source: 'options.urls' };
}

export function transportOfUrl({ urls, source }: GivenUrls): TransportDefinition {
  const scheme = schemeOf(urls[0]!, source);
  const found = Object.values(BUILT_IN).find(({ schemes }) => schemes.includes(scheme));
  if (found) return found;
  const schemes = Object.values(BUILT_IN).flatMap(({ schemes }) => schemes);
  throw new ConfigurationError(`${source} has an unknown scheme. Start it with one of ${spell(schemes)}.`);
}

/** The URLs of the options, else `<BACKEND>_URL`, else one built from the other variables. */
export function resolveUrls(transport: TransportDefinition, option: GivenUrls | undefined, env: Environment): string[] {
  const { name, schemes, aliases = [], address } = transport as BuiltInTransport;
  if (schemes.length === 0) return [`${name}://process`];
  const variables = new Variables([name, ...aliases], env);
  const variable = variables.nameOf('URL');
  const given = option ?? (variable && { urls: splitUrls(env[variable]!), source: variable });
  if (given) {
    if (given.urls.every((url) => schemes.includes(schemeOf(url, given.source)))) {
      return given.urls.map((url) => withHostInUrl(url.trim()));
    }
    throw new ConfigurationError(`${given.source} does not fit the ${name} backend. Start it with ${spell(schemes)}.`);
  }
  if (address) return [urlFromParts(schemes[0]!, address, variables)];
  throw new ConfigurationError(`The ${name} transport needs a URL. Set options.url, or ${variables.stems[0]}_URL.`);
}

/** A server that the app uses beside its broker. */
export interface SideServer {
  /** What errors call it. */
  readonly role: 'store' | 'database';
  readonly transport: TransportDefinition;
  readonly backend: string;
  readonly urls: readonly string[];
  readonly driverOptions?: Readonly<Record<string, unknown>>;
}

/** An app in memory shares nothing with others, so it keeps its state there too. */
export function resolveStore(
  options: BusOptions,
  broker: TransportDefinition,
  env: Environment,
): SideServer | undefined {
  const store = options.store ?? (env.PROTOBUNNY_STORE || undefined);
  if (store === undefined || broker === BUILT_IN.memory) return undefined;
  const { url, driverOptions = {} } = typeof store === 'string' ? { url: store } : store;
  const source = options.store === undefined ? 'PROTOBUNNY_STORE' : 'options.store';
  return { ...resolveSideServer(url, source, 'store', ({ isStore }) => isStore === true), driverOptions };
}

export function resolveOutbox({ outbox }: BusOptions): SideServer | undefined {
  if (!outbox) return undefined;
  const { url, driverOptions = {} } = outbox;
  return {
    ...resolveSideServer(url, 'options.outbox.url', 'database', (each) => 'joinTransaction' in each),
    driverOptions,
  };
}

function resolveSideServer(
  text: string,
  source: string,
  role: SideServer['role'],
  isAble: (transport: BuiltInTransport) => boolean,
): SideServer {
  const given = { urls: splitUrls(text), source };
  const able = Object.values(BUILT_IN).filter(isAble);
  const transport = able.find(({ schemes }) => schemes.includes(schemeOf(given.urls[0]!, source)));
  if (transport) return { role, transport, backend: transport.name, urls: resolveUrls(transport, given, {}) };
  throw new ConfigurationError(
    `${source} names no ${role}. Start it with one of ${spell(able.flatMap(({ schemes }) => schemes))}.`,
  );
}

/** The part of a URL that is safe to log. */
export function addressOf(url: string): string {
  const { protocol, host, pathname } = new URL(url);
  return `${protocol}//${host}${pathname === '/' ? '' : pathname}`;
}

/** The environment variables of one backend. */
class Variables {
  readonly stems: readonly string[];

  constructor(
    names: readonly string[],
    private readonly env: Environment,
  ) {
    this.stems = names.map((name) => name.toUpperCase().replaceAll('-', '_'));
  }

  nameOf(...suffixes: readonly string[]): string | undefined {
    return this.stems.flatMap((stem) => suffixes.map((suffix) => `${stem}_${suffix}`)).find((name) => this.env[name]);
  }

  read(...suffixes: readonly string[]): string | undefined {
    const name = this.nameOf(...suffixes);
    if (name === undefined) return undefined;
    refuseUnexpanded(this.env[name]!, name, isSecretVariable(name));
    return this.env[name];
  }
}

function urlFromParts(
  scheme: string,
  { port, path }: NonNullable<BuiltInTransport['address']>,
  variables: Variables,
): string {
  // Kubernetes and Docker links set <SERVICE>_PORT to tcp://host:port.
  const [, linkedHost, givenPort] = /^(?:tcp:\/\/(.*):)?(.*)$/s.exec(variables.read('PORT') ?? String(port))!;
  if (!(/^\d+$/.test(givenPort!) && +givenPort! > 0 && +givenPort! < 65_536)) {
    throw new ConfigurationError(`${variables.nameOf('PORT')} must be a port number from 1 to 65535.`);
  }
  const host = (variables.read('HOST') ?? linkedHost ?? 'localhost').replace(/^[\da-f]*:[\da-f]*:[\da-f:.]*$/i, '[$&]');
  const url = parse(
    `${scheme}://${host}:${givenPort}`,
    `The address built from ${variables.nameOf('HOST') ?? variables.nameOf('PORT')}`,
  );
  url.username = encodeURIComponent(variables.read('USERNAME', 'USER', 'DEFAULT_USER') ?? '');
  url.password = encodeURIComponent(variables.read('PASSWORD', 'PASS', 'DEFAULT_PASS') ?? '');
  const place = path && variables.read(path);
  if (place !== undefined) url.pathname = encodeURIComponent(place);
  return url.href;
}

/** A password may have a comma too, so only one that a scheme follows parts two URLs. */
function splitUrls(text: string): string[] {
  return text.split(/,\s*(?=[a-z][a-z\d+.-]*:\/\/)/i);
}

function schemeOf(url: string, source: string): string {
  refuseUnexpanded(url, source);
  return parse(withHostInUrl(url), source).protocol.slice(0, -1);
}

// The URL may hold a password, so no error repeats it.
function parse(text: string, source: string): URL {
  const url = URL.canParse(text) ? new URL(text) : undefined;
  // An @ past the host is the end of a password whose own / ? or # was not encoded.
  const isWhole = url && !(url.pathname + url.search + url.hash).includes('@') && decodes(url.username + url.password);
  if (isWhole && /^[^,]+$/.test(url.hostname)) return url;
  const several = text.includes(',') ? ' For several nodes, write each URL whole, with commas between them.' : '';
  throw new ConfigurationError(
    `${source} is not a valid URL. Write scheme://user:password@host:port, with special characters percent-encoded.` +
      several,
  );
}

function decodes(text: string): boolean {
  return readSafely(() => decodeURIComponent(text), undefined) !== undefined;
}

function spell(schemes: readonly string[]): string {
  return schemes.map((scheme) => `${scheme}://`).join(', ');
}
