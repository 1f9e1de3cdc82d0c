import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { readFile } from 'node:fs/promises';
import { createServer, type IncomingMessage, type ServerResponse } from 'node:http';
import type { AddressInfo } from 'node:net';
import { ConfigurationError } from '../../bus/errors.js';
import type { ProtobunnyQueue } from '../../bus/queue-handle.js';
import { errorText } from '../../bus/text.js';
import { deadLetterPage } from './dead-letters.js';
import { checkSender, checkToken, Refusal } from './guard.js';
import type { QueueMonitor } from './queue-monitor.js';
import type { Viewers } from './viewers.js';

interface Parts {
  readonly monitor: QueueMonitor;
  readonly viewers: Viewers;
  readonly readOnly: boolean;
  state(): object;
}

type Action = (queue: ProtobunnyQueue<unknown>, ids: string[] | undefined) => Promise<number>;

const HOST = '127.0.0.1';
const MAX_CONNECTIONS = 128;
// From dist/esm/cli/ui to the package's root.
const FILES = new URL('../../../../dashboard/', import.meta.url);

/** These hold no data, so they need no token. */
const ASSETS = new Map([
  ['/style.css', 'text/css'],
  ['/icon.svg', 'image/svg+xml'],
  ...['app', 'api', 'dom', 'queues', 'traffic', 'dead-letters'].map(
    (name) => [`/${name}.js`, 'text/javascript'] as const,
  ),
]);

const ACTIONS = new Map<string, Action>([
  ['/api/purge', (queue) => queue.purge()],
  ['/api/dead/replay', (queue, ids) => queue.replayDeadLetters(ids)],
  ['/api/dead/purge', (queue, ids) => queue.purgeDeadLetters(ids)],
]);

const HEADERS = new Map([
  [
    'Content-Security-Policy',
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; base-uri 'none'; " +
      "form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'",
  ],
  ['Cache-Control', 'no-store'],
  ['Cross-Origin-Resource-Policy', 'same-origin'],
  ['Referrer-Policy', 'same-origin'],
  ['X-Content-Type-Options', 'nosniff'],
]);

/** The page and its API. No request has a body, so none is read. */
export class DashboardServer {
  private readonly token = randomBytes(16).toString('hex');
  private readonly server = createServer((request, response) => {
    response.setHeaders(HEADERS);
    this.route(request, response).catch((error: unknown) => {
      send(response, 'text/plain', errorText(error), error instanceof Refusal ? error.status : 500);
    });
  });

  constructor(private readonly parts: Parts) {
    this.server.maxConnections = MAX_CONNECTIONS;
  }

  /** Resolves to the page's URL, token included. */
  async listen(port: number): Promise<string> {
    try {
      await once(this.server.listen(port, HOST), 'listening');
    } catch (error) {
      throw new ConfigurationError(`Cannot listen on port ${port}: ${errorText(error)}. Choose another with --port.`);
    }
    return `http://${HOST}:${(this.server.address() as AddressInfo).port}/?token=${this.token}`;
  }

  close(): void {
    this.server.close();
    this.server.closeAllConnections();
  }

  private async route(request: IncomingMessage, response: ServerResponse): Promise<void> {
    checkSender(request);
    const { monitor, viewers, readOnly } = this.parts;
    const { method, url = '' } = request;
    if (!url.startsWith('/')) throw new Refusal(400, 'The path must start with a slash.');
    const { pathname, searchParams: query } = new URL(`http://${HOST}${url}`);
    const assetType = ASSETS.get(pathname);
    if (!assetType) checkToken(query.get('token'), this.token);
    const action = ACTIONS.get(pathname);
    const allowed = action ? 'POST' : 'GET';
    if (method !== allowed) {
      response.setHeader('Allow', allowed);
      throw new Refusal(405, `Use ${allowed} here.`);
    }
    const queue = (): ProtobunnyQueue<unknown> => monitor.find(query.get('queue') ?? '');
    const json = (value: object): void => send(response, 'application/json', JSON.stringify(value));

    if (action) {
      if (readOnly) throw new Refusal(403, 'The dashboard is read-only. Start it without --read-only.');
      const count = await action(queue(), query.has('id') ? query.getAll('id') : undefined);
      void monitor.refresh();
      return json({ count });
    }
    if (assetType) return send(response, assetType, await readFile(new URL(`.${pathname}`, FILES)));
    if (pathname === '/') return send(response, 'text/html', await readFile(new URL('index.html', FILES)));
    if (pathname === '/api/events') return viewers.add(response, this.parts.state());
    if (pathname === '/api/dead') return json(await deadLetterPage(queue(), query.get('offset') ?? '0'));
    throw new Refusal(404, 'There is no such page.');
  }
}

function send(response: ServerResponse, type: string, body: string | Buffer, status = 200): void {
  response.writeHead(status, { 'Content-Type': `${type}; charset=utf-8` }).end(body);
}
