import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { createServer, type IncomingMessage, type ServerResponse } from 'node:http';
import type { AddressInfo } from 'node:net';
import { ConfigurationError } from '../../errors.js';
import { isAsset, type Dashboard } from '../../operations/dashboard/dashboard.js';
import { answer, checkOrigin, Refusal } from '../../operations/dashboard/responses.js';
import { errorText } from '../../util/error-text.js';
import { checkHost, checkToken } from './guard.js';

const HOST = '127.0.0.1';
const MAX_CONNECTIONS = 128;

/** Serves the dashboard on loopback, to those who have its token. */
export class DashboardServer {
  private readonly token = randomBytes(16).toString('hex');
  private readonly server = createServer(
    (request, response) => void answer(response, () => this.route(request, response)),
  );

  constructor(private readonly dashboard: Dashboard) {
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
    checkHost(request);
    checkOrigin(request, false);
    const { url = '' } = request;
    if (!url.startsWith('/')) throw new Refusal(400, 'The path must start with a slash.');
    const { pathname, searchParams } = new URL(`http://${HOST}${url}`);
    if (!isAsset(pathname)) checkToken(searchParams.get('token'), this.token);
    await this.dashboard.serve(request, response, pathname, searchParams);
  }
}
