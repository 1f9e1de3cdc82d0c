import { errorText } from '../../util/error-text.js';
import type { Settings } from '../../config/resolve-settings.js';
import { Telemetry } from './telemetry.js';

// Where the API keeps a registered SDK. It offers no way to ask, and many apps have it installed without using it.
const REGISTRY = Symbol.for('opentelemetry.js.api.1');

/** `undefined` unless an OpenTelemetry SDK is registered, so that other apps pay nothing. */
export async function loadTelemetry({ backend, log }: Settings): Promise<Telemetry | undefined> {
  const registry = Reflect.get(globalThis, REGISTRY) as { trace?: unknown; metrics?: unknown } | undefined;
  if (!registry?.trace && !registry?.metrics) return undefined;
  try {
    return new Telemetry(await import('@opentelemetry/api'), backend);
  } catch (error) {
    log.warn(`Messages are not traced: ${errorText(error)}. Run: npm install @opentelemetry/api`);
    return undefined;
  }
}
