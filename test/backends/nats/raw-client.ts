import { jetstream, jetstreamManager } from '@nats-io/jetstream';
import { connect, type Msg, type NatsConnection } from '@nats-io/transport-node';

export const TASKS = 'PROTOBUNNY_TASKS';
export const GROUPS = 'PROTOBUNNY_GROUPS';

export const taskSubject = (topic: string) => `TASKS.protobunny.${topic}`;
export const durableName = (topic: string) => `protobunny_${topic.replaceAll('.', '_')}`;

/** The bare driver, to look at the server and to do what Python's library does. Closed after each test. */
export function rawClients(url: () => string) {
  const clients: NatsConnection[] = [];
  afterEach(() => Promise.all(clients.splice(0).map((client) => client.close())));

  return async () => {
    const nc = await connect({ servers: url(), reconnect: false });
    clients.push(nc);
    const [js, jsm] = [jetstream(nc, { timeout: 30_000 }), await jetstreamManager(nc, { timeout: 30_000 })];
    const overhear = async (subject: string, queue?: string) => {
      const heard: Msg[] = [];
      nc.subscribe(subject, { queue, callback: (_, message) => void heard.push(message) });
      await nc.flush();
      return heard;
    };
    return {
      nc,
      js,
      jsm,
      overhear,
      async stored(stream: string, subject: string) {
        const { state } = await jsm.streams.info(stream, { subjects_filter: subject });
        return Object.values(state.subjects ?? {}).reduce((sum, count) => sum + count, 0);
      },
      /** Declares a task's consumer as Python does, and returns its deliver subject. */
      async addPythonConsumer(topic: string, changes: object = {}) {
        const name = durableName(topic);
        const { config } = await jsm.consumers.add(TASKS, {
          durable_name: name,
          deliver_group: name,
          deliver_subject: `_INBOX.${name}`,
          filter_subject: taskSubject(topic),
          ack_policy: 'explicit',
          ...changes,
        });
        return config.deliver_subject!;
      },
    };
  };
}
