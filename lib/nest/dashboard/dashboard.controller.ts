import type { IncomingMessage, ServerResponse } from 'node:http';
import { All, Controller, Inject, Req, Res, SetMetadata, UseGuards, VERSION_NEUTRAL } from '@nestjs/common';
import type { CanActivate, Type } from '@nestjs/common';
import { answer, checkOrigin } from '../../operations/dashboard/responses.js';
import { AppDashboard } from './app-dashboard.js';

/** Express extends Node's request and response, and Fastify wraps them. */
type Request = IncomingMessage & {
  readonly raw?: IncomingMessage;
  readonly params: Record<string, string | undefined>;
};
type Response = ServerResponse & { readonly raw?: ServerResponse; hijack?(): void };

/** Express and Fastify spell a wildcard differently, and parameters alike. */
const ROUTES = ['', ':first', ':first/:second', ':first/:second/:third'];

/** One method serves everything, so nothing can pass the guards by. */
export function dashboardController(path: string, guards: readonly (Type<CanActivate> | CanActivate)[]): Type {
  @Controller({ path, version: VERSION_NEUTRAL })
  @UseGuards(...guards)
  @SetMetadata('swagger/apiExcludeController', [true])
  class ProtobunnyDashboardController {
    constructor(@Inject(AppDashboard) private readonly dashboard: AppDashboard) {}

    @All(ROUTES)
    serve(@Req() given: Request, @Res() reply: Response): void {
      reply.hijack?.();
      // The app's interceptors may still set headers once this has returned.
      setImmediate(() => void answer(reply.raw ?? reply, () => this.route(given, reply)));
    }

    private async route(given: Request, reply: Response): Promise<void> {
      const [request, response] = [given.raw ?? given, reply.raw ?? reply];
      if (reply.raw) copyHeaders(reply, response);
      checkOrigin(request, response.hasHeader('access-control-allow-origin'));
      const { first, second, third } = given.params;
      const [, pathname = '', search = ''] = /^([^?]*)(.*)$/s.exec(request.url ?? '')!;
      if (!first && !pathname.endsWith('/')) return redirectIntoFolder(response, pathname, search);
      const relative = `/${[first, second, third].filter(Boolean).join('/')}`;
      await this.dashboard.open().serve(request, response, relative, new URLSearchParams(search));
    }
  }
  return ProtobunnyDashboardController;
}

/** Fastify keeps the headers of hooks and guards to itself. Ours stay as they are, as on Express. */
function copyHeaders(reply: Response, response: ServerResponse): void {
  for (const [name, value] of Object.entries(reply.getHeaders())) {
    if (value !== undefined && !response.hasHeader(name)) response.setHeader(name, value);
  }
}

/**
 * The page's links are relative, and so is this redirect, which lets them work under any prefix and behind a proxy.
 * It names the file, since Fastify routes no path that ends in a slash.
 */
function redirectIntoFolder(response: ServerResponse, pathname: string, search: string): void {
  response.writeHead(302, { Location: `./${pathname.split('/').at(-1)}/index.html${search}` }).end();
}
