// Setups whose broker is one node.
import { FILLERS } from '../../support/brokers/fill.js';
import { startBroker } from '../../support/brokers/launcher.js';

/** What the library's refusals ask for. The other test brokers have that, and nothing more, by default. */
const ASKED_FOR = {
  mqtt: {
    ofBroker: { stock: true, persistent: true, config: ['max_queued_messages 1000000'] },
    ofApps: { acceptRisks: ['mqtt-delivery'] },
  },
};

export async function single({ backend, options }, { fills } = {}) {
  const { ofBroker, ofApps } = ASKED_FOR[backend] ?? {};
  const broker = await startBroker(backend, fills ? { config: FILLERS[backend].config } : ofBroker);
  return { nodes: [broker], broker, options: { ...options, ...ofApps, url: broker.url } };
}

/** RabbitMQ gets a Redis as its store. The others are their own. */
export async function withStore(variant) {
  const { broker, options } = await single(variant);
  if (variant.backend !== 'rabbitmq') return { nodes: [broker], broker, store: broker, options };
  const store = await startBroker('redis');
  return { nodes: [broker, store], broker, store, options: { ...options, store: store.url } };
}

/** PostgreSQL is its own database. Another broker gets one as its outbox. */
export async function withDatabase(backend) {
  const database = await startBroker('postgres', { stock: true });
  if (backend === 'postgres') return { nodes: [database], broker: database, database, options: { url: database.url } };
  const broker = await startBroker(backend, { stock: true });
  return { nodes: [broker, database], broker, database, options: { url: broker.url, outbox: { url: database.url } } };
}
