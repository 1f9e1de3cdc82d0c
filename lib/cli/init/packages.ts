import { spawnSync } from 'node:child_process';
import { ProtobunnyError } from '../../message/index.js';
import type { Backend } from '../../backends/built-in.js';
import type { App } from './app.js';

const DRIVERS: Readonly<Record<Backend, string | undefined>> = {
  memory: undefined,
  rabbitmq: 'amqplib',
  redis: 'ioredis',
  nats: '@nats-io/transport-node',
  mqtt: 'mqtt',
  postgres: 'pg',
};

export const BACKENDS = Object.keys(DRIVERS) as Backend[];

export function missingPackages({ dependencies, nestMajor }: App, backend: Backend | undefined): string[] {
  const driver = backend && DRIVERS[backend];
  return [
    ...('@nestjs/microservices' in dependencies ? [] : [`@nestjs/microservices@${nestMajor}`]),
    ...(driver === undefined || driver in dependencies ? [] : [driver]),
  ];
}

export function installCommand({ packageManager }: App, packages: readonly string[]): string {
  return [packageManager, packageManager === 'npm' ? 'install' : 'add', ...packages].join(' ');
}

export function install(app: App, packages: readonly string[]): void {
  // Every word of the command is one of ours, so a shell is safe, and Windows needs one.
  const command = installCommand(app, packages);
  const { status } = spawnSync(command, { cwd: app.directory, shell: true, stdio: 'inherit' });
  if (status !== 0) throw new ProtobunnyError(`The files are set up, but this failed: ${command}. Run it again.`);
}
