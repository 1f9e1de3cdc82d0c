import { connectorFor } from './brokers/index.js';

/** Runs `use` on a connection below the bus, to send what the bus never would. */
export async function withRawConnection(options, use) {
  const connection = await connectorFor(options).connect(() => undefined);
  try {
    return await use(connection);
  } finally {
    await connection.close();
  }
}
