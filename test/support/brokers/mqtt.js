import { execFile } from 'node:child_process';
import { writeFile } from 'node:fs/promises';
import { userInfo } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { findBinary } from './processes.js';

/** What docs/brokers/mqtt.md recommends. */
const RECOMMENDED = [
  'max_queued_messages 1000000',
  'max_inflight_messages 1000',
  'max_packet_size 17000000',
  'set_tcp_nodelay true',
];

/** @type {import('./launcher.js').BrokerKind} */
export const mqtt = {
  install: 'apt-get install mosquitto (or: brew install mosquitto)',

  locate: () => findBinary('mosquitto', ['/opt/homebrew/sbin']),

  async prepare({ binary, directory, port, options, certificates }) {
    const [configFile, passwordFile] = [join(directory, 'mosquitto.conf'), join(directory, 'passwords')];
    const { password, persistent, config = [] } = options;
    if (password) {
      const tool = findBinary('mosquitto_passwd') ?? 'mosquitto_passwd';
      await promisify(execFile)(tool, ['-c', '-b', passwordFile, 'tester', password]);
    }
    const lines = [
      // Started by root, it would switch to a user that cannot read its directory.
      `user ${userInfo().username}`,
      `listener ${port} 127.0.0.1`,
      ...(certificates ? [`certfile ${certificates.certFile}`, `keyfile ${certificates.keyFile}`] : []),
      password ? `password_file ${passwordFile}` : 'allow_anonymous true',
      ...(persistent ? ['persistence true', `persistence_location ${directory}/`, 'autosave_interval 1'] : []),
      ...(options.stock ? [] : RECOMMENDED),
      ...config,
    ];
    await writeFile(configFile, `${lines.join('\n')}\n`);
    const login = password ? `tester:${encodeURIComponent(password)}@` : '';
    return {
      command: { file: binary, args: ['-c', configFile] },
      isReady: (output) => /mosquitto version \S+ running/.test(output),
      url: `${certificates ? 'mqtts' : 'mqtt'}://${login}127.0.0.1:${port}`,
      driverOptions: certificates ? { ca: [certificates.ca] } : {},
    };
  },
};
