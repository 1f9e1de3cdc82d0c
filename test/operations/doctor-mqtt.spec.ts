import { mkdtemp, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { doctor } from '../cli/run-cli.js';
import { describeBroker, startBroker } from '../support/brokers/index.js';

describeBroker('mqtt', 'protobunny doctor on a Mosquitto with access rules', () => {
  it.each([
    ['readwrite', { level: 'ok', text: expect.stringContaining('protobunny/, which is not tried') }],
    ['read', { level: 'problem', text: expect.stringContaining('refused a publish on protobunny-queue/') }],
    ['write', { level: 'problem', fix: 'Allow reading protobunny-queue/#.' }],
  ])("judges a user with %s access to the queues' topics", async (access, finding) => {
    const directory = await mkdtemp(join(tmpdir(), 'protobunny-acl-'));
    const rules = ['protobunny/#', 'protobunny-dead/#', 'protobunny-peers/#', `${access} protobunny-queue/#`];
    await writeFile(join(directory, 'acl'), rules.map((rule) => `topic ${rule}\n`).join(''));
    const broker = await startBroker('mqtt', { config: [`acl_file ${join(directory, 'acl')}`] });
    try {
      expect((await doctor(broker.url)).about('permissions')).toMatchObject([finding]);
    } finally {
      await Promise.all([broker.dispose(), rm(directory, { recursive: true })]);
    }
  });
});
