import type { OnModuleDestroy } from '@nestjs/common';
import { ConfigurationError } from '../../errors.js';
import { Dashboard, type DashboardSettings } from '../../operations/dashboard/dashboard.js';
import type { Connections } from '../connections.js';

/** Holds the app's one dashboard. The controller cannot, as a request-scoped guard makes it anew for each request. */
export class AppDashboard implements OnModuleDestroy {
  private dashboard: Dashboard | undefined;

  constructor(
    private readonly connections: Connections,
    private readonly settings: Pick<DashboardSettings, 'readOnly' | 'groups'>,
  ) {
    if (connections.isRegistered) return;
    throw new ConfigurationError(
      "ProtobunnyDashboardModule finds no connection. Add ProtobunnyModule.forRoot() to the root module's imports.",
    );
  }

  open(): Dashboard {
    const { connections, settings } = this;
    return (this.dashboard ??= new Dashboard({
      ...settings,
      buses: new Map(connections.all.map(({ name, bus }) => [name, bus])),
      host: 'app',
    }));
  }

  async onModuleDestroy(): Promise<void> {
    await this.open().close();
  }
}
