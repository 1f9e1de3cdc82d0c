import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { findBinary } from './processes.js';

/** @type {import('./launcher.js').BrokerKind} */
export const nats = {
  install: 'apt-get install nats-server (or: brew install nats-server)',
  locate: () => findBinary('nats-server'),

  // JetStream writes to files, so the data always outlives a restart. A `jetstream` line in `config` replaces ours.
  async prepare({ binary, directory, port, options, certificates }) {
    const { password, stock, config = [] } = options;
    const quote = JSON.stringify;
    // As with --jetstream, a stock server stores under the temporary directory.
    const jetStream = stock ? 'jetstream: enabled' : `jetstream { store_dir: ${quote(directory)} }`;
    const lines = [
      `listen: 127.0.0.1:${port}`,
      !config.some((line) => line.startsWith('jetstream')) && jetStream,
      password && `authorization { user: tester, password: ${quote(password)}, timeout: 30 }`,
      certificates &&
        `tls { cert_file: ${quote(certificates.certFile)}, key_file: ${quote(certificates.keyFile)}, timeout: 30 }`,
      ...config,
    ];
    const file = join(directory, 'nats.conf');
    await writeFile(file, `${lines.filter(Boolean).join('\n')}\n`);
    const login = password ? `tester:${encodeURIComponent(password)}@` : '';
    return {
      command: { file: binary, args: ['--config', file], env: { ...process.env, TMPDIR: directory } },
      isReady: (output) => output.includes('Listening for client connections'),
      url: `${certificates ? 'tls' : 'nats'}://${login}127.0.0.1:${port}`,
      driverOptions: certificates ? { tls: { ca: certificates.ca } } : {},
    };
  },
};
