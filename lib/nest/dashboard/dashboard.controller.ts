import type { IncomingMessage, ServerResponse } from 'node:http';
import { All, Controller, Inject, Req, Res, SetMetadata, UseGuards, VERSION_NEUTRAL } from '@nestjs/common';
import type { CanActivate, OnModuleDestroy, Type } from '@nestjs/common';
import type { Bus } from '../../bus/bus.js';
import { Dashboard } from '../../operations/dashboard/dashboard.js';
import { answer, checkOrigin } from '../../operations/dashboard/responses.js';
import { Connections } from '../connections.js';

/** Express extends Node's request and response, and Fastify wraps them. */
type Request = IncomingMessage & {
  readonly raw?: IncomingMessage;
  readonly params: Record<string, string | undefined>;
};
type Response = ServerResponse & { readonly raw?: ServerResponse; hijack?(): void };

/** Express and Fastify spell a wildcard differently, and parameters alike. */
const ROUTES = ['', ':first', ':first/:second', ':first/:second/:third'];

interface Settings {
  readonly path: string;
  readonly guards: readonly (Type<CanActivate> | CanActivate)[];
  readonly readOnly: boolean;
  readonly groups: readonly string[];
}

/** One method serves everything, so nothing can pass the guards by. */
export function dashboardController({ path, guards, readOnly, groups }: Settings): Type {
  @Controller({ path, version: VERSION_NEUTRAL })
  @UseGuards(...guards)
  @SetMetadata('swagger/apiExcludeController', [true])
  class ProtobunnyDashboardController implements OnModuleDestroy {
    private dashboard: Dashboard | undefined;

    constructor(@Inject(Connections) private readonly connections: Connections) {}

    @All(ROUTES)
    async serve(@Req() given: Request, @Res() reply: Response): Promise<void> {
      const [request, response] = [given.raw ?? given, reply.raw ?? reply];
      const { first, second, third } = given.params;
      const [, pathname = '', search = ''] = /^([^?]*)(.*)$/s.exec(request.url ?? '')!;
      reply.hijack?.();
      await answer(response, async () => {
        checkOrigin(request, reply.getHeader('access-control-allow-origin') !== undefined);
        if (!first && !pathname.endsWith('/')) return redirectIntoFolder(response, pathname, search);
        const relative = `/${[first, second, third].filter(Boolean).join('/')}`;
        await this.open().serve(request, response, relative, new URLSearchParams(search));
      });
    }

    async onModuleDestroy(): Promise<void> {
      await this.open().close();
    }

    private open(): Dashboard {
      const buses = (): Map<string, Bus> =>
        new Map(this.connections.all.map(({ name }) => [name, this.connections.get(name).bus]));
      return (this.dashboard ??= new Dashboard({ buses: buses(), readOnly, groups, host: 'app' }));
    }
  }
  return ProtobunnyDashboardController;
}

/**
 * The page's links are relative, and so is this redirect, which lets them work under any prefix and behind a proxy.
 * It names the file, since Fastify routes no path that ends in a slash.
 */
function redirectIntoFolder(response: ServerResponse, pathname: string, search: string): void {
  response.writeHead(302, { Location: `./${pathname.split('/').at(-1)}/index.html${search}` }).end();
}
