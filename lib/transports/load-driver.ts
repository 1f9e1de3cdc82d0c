import { BrokerFault } from './broker-fault.js';

/** Loads an optional peer on first use; where it is missing, the error gives the install command. */
export async function loadDriver<T>(packages: string, load: () => Promise<T>): Promise<T> {
  try {
    return await load();
  } catch (error) {
    const { code } = error as { code?: unknown };
    if (code !== 'ERR_MODULE_NOT_FOUND' && code !== 'MODULE_NOT_FOUND') throw error;
    throw new BrokerFault(`This backend's driver is not installed. Run: npm install ${packages}`, { cause: error });
  }
}
