import type { ConnectAttempt } from '../../transport/definition.js';
import type { BuiltInSettings } from '../built-in-settings.js';
import { perApp } from '../per-app.js';
import { MAX_RECONNECT_DELAY } from '../../transport/reconnect-delay.js';
import { createDialer } from './dial.js';
import { Identity } from './identity.js';
import { MqttConnection } from './mqtt-connection.js';

const TIME_TO_SUBSCRIBE = 500;

interface AppState {
  readonly identity: Identity;
  /** When its last connection ended in any way but `close`. */
  brokenAt?: number | undefined;
}

const stateOf = perApp((settings): AppState => ({ identity: new Identity(settings) }));

export async function connect(
  appSettings: BuiltInSettings,
  { url, signal, onLost }: ConnectAttempt,
): Promise<MqttConnection> {
  const [settings, state] = [{ ...appSettings, url }, stateOf(appSettings)];
  const dial = await createDialer(settings);
  signal.throwIfAborted();
  let opened = false;
  const connection = new MqttConnection(dial, state.identity, settings, onLost, () => {
    if (opened) state.brokenAt = performance.now();
  });
  const abort = (): void => connection.destroy(new Error('The attempt to connect was given up.'));
  signal.addEventListener('abort', abort);
  try {
    await connection.opened;
  } finally {
    signal.removeEventListener('abort', abort);
  }
  opened = true;
  if (state.brokenAt !== undefined) connection.publisher.holdFor(timeForWorkers(performance.now() - state.brokenAt));
  state.brokenAt = undefined;
  return connection;
}

/**
 * Mosquitto 2.0.11 forgets every share when it restarts, and drops what is published before the workers are back.
 * They lost their connections when we did, and their backoff is at most twice the outage.
 */
function timeForWorkers(outage: number): number {
  return Math.min(2 * outage, MAX_RECONNECT_DELAY) + TIME_TO_SUBSCRIBE;
}
