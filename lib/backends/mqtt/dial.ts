import type { IClientOptions, MqttClient } from 'mqtt';
import { BrokerFault } from '../../transport/broker-fault.js';
import { loadMqtt } from '../drivers.js';
import type { ConnectionSettings } from '../built-in-settings.js';
import { checkDriver } from './driver-check.js';
import { driverPacketIds } from './driver-internals.js';

interface Login {
  readonly clientId: string;
  /** In seconds. With it, an earlier session of this id is resumed. */
  readonly sessionExpiry?: number;
  readonly receiveMaximum: number;
}

export type Dial = (login: Login) => MqttClient;

/** In seconds. A broker hangs up after one and a half of them in silence. */
const KEEPALIVE = { shortest: 5, longest: 0xffff };

const FIXED_OPTIONS = {
  protocolVersion: 5,
  reconnectPeriod: 0,
  resubscribe: false,
  queueQoSZero: false,
  reschedulePings: false,
  manualConnect: false,
} as const satisfies IClientOptions;

const OWN_OPTIONS = [...Object.keys(FIXED_OPTIONS), 'clientId', 'clean', 'messageIdProvider', 'customHandleAcks'];

/** Loads the driver, and returns the function that starts a client of it. */
export async function createDialer({ url, driverOptions, lease }: ConnectionSettings): Promise<Dial> {
  const taken = OWN_OPTIONS.find((name) => driverOptions[name] !== undefined);
  if (taken) {
    const fix = taken === 'clientId' ? 'Use mqtt.clientId' : 'Remove it';
    throw new BrokerFault(`driverOptions.${taken} is set by the MQTT transport itself. ${fix}.`);
  }
  const { connect, MqttClient: Client } = await loadMqtt();
  await checkDriver(Client);
  const { protocol, host, username, password } = new URL(url);
  const given = driverOptions as IClientOptions;
  const keepalive = Math.min(Math.max(Math.ceil(lease / 1000), KEEPALIVE.shortest), KEEPALIVE.longest);
  return ({ clientId, sessionExpiry, receiveMaximum }) =>
    connect(`${protocol}//${host}`, {
      ...((username || password) && { username: decodeURIComponent(username) }),
      ...(password && { password: decodeURIComponent(password) }),
      keepalive,
      ...given,
      ...FIXED_OPTIONS,
      clientId,
      clean: sessionExpiry === undefined,
      messageIdProvider: driverPacketIds(),
      properties: { ...given.properties, receiveMaximum, sessionExpiryInterval: sessionExpiry ?? 0 },
    });
}
