import { createTransport } from '../../lib/transports/create-transport.js';
import { transportSettings } from './brokers/index.js';

/** Runs `use` on a connection below the bus, to send what the bus never would. */
export async function withRawConnection(options, use) {
  const connection = await createTransport(transportSettings(options)).connect(() => undefined);
  try {
    return await use(connection);
  } finally {
    await connection.close();
  }
}
