import { Controller } from '@nestjs/common';
import { HealthCheckService, TerminusModule } from '@nestjs/terminus';
import { OnMessage, ProtobunnyHealthIndicator, ProtobunnyModule, ProtobunnyService } from 'nestjs-protobunny';
import { Pack } from '../fixtures/generated/shop/tasks/index.js';
import { useApps } from '../support/app.js';
import { until } from '../support/until.js';

const apps = useApps();

it('tells terminus about consumers, not just the connection', async () => {
  @Controller()
  class Jobs {
    @OnMessage(Pack) work() {}
  }
  const app = await apps.http({}, { imports: [TerminusModule], controllers: [Jobs] });
  const indicator = app.get(ProtobunnyHealthIndicator);
  const check = () => app.get(HealthCheckService).check([() => indicator.isHealthy('bus')]);
  const down = {
    status: 503,
    response: { error: { bus: { connected: true, consumers: 0, inactive: ['Jobs.work'] } } },
  };

  await app.init();
  await expect(check()).rejects.toMatchObject(down);

  app.connectMicroservice(ProtobunnyModule.microservice());
  await app.startAllMicroservices();
  const up = { status: 'up', backend: 'memory', connected: true, consumers: 1, inactive: [] };
  expect(await check()).toMatchObject({ status: 'ok', info: { bus: up } });

  await app.get(ProtobunnyService).getQueue(Pack).delete();
  await expect(check()).rejects.toMatchObject(down);
  await until(() => indicator.isHealthy('bus').bus.status === 'up');
});
