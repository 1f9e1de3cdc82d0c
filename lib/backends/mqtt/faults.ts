import { BrokerFault, isUntrustedCertificate } from '../../transport/broker-fault.js';

export const FIRST_REFUSAL = 0x80;
export const NO_SUBSCRIBERS = 0x10;
const UNSUPPORTED_VERSION: readonly unknown[] = [0x01, 0x84];
const REFUSED_LOGIN: readonly unknown[] = [0x04, 0x05, 0x86, 0x87, 0x8a, 0x8c];
const INVALID_CLIENT_ID = 0x85;
const NOT_AUTHORIZED = 0x87;

export const NO_RETAINING =
  'The MQTT broker retains no messages, so it cannot keep a dead letter. Set retain_available true.';

export class UnheardFault extends BrokerFault {
  constructor() {
    super(
      'No worker is subscribed to this queue, and MQTT keeps nothing until one is. ' +
        "Start a worker first. Python's workers count only where pythonPackage is set.",
    );
  }
}

export class HiddenWorkerFault extends BrokerFault {
  constructor() {
    super(
      'No worker answered for this queue, and a subscription such as # hides whether a session would keep the task. ' +
        'Start a worker first, or keep that subscription from matching protobunny-queue/#.',
    );
  }
}

export function clientIdInUse(clientId: string): BrokerFault {
  return new BrokerFault(
    `Another live process uses the MQTT client id "${clientId}", and the two would keep taking the session from each ` +
      'other. Give each replica its own mqtt.clientId, and stop a replica before its successor starts. ' +
      'A process that only publishes needs handlers: false.',
  );
}

export function refusal(what: string, code: number): BrokerFault {
  const fix = code === NOT_AUTHORIZED ? "Allow it in the broker's access rules" : "See the broker's log";
  return new BrokerFault(`The MQTT broker refused ${what} (reason code 0x${code.toString(16)}). ${fix}.`);
}

/** Turns a failure to connect into a `BrokerFault` where another attempt cannot succeed. */
export function explainConnectError(error: Error): Error {
  const { code } = error as { code?: unknown };
  const fault = (text: string): Error => new BrokerFault(text, { cause: error });
  if (REFUSED_LOGIN.includes(code)) {
    return fault('The MQTT broker refused the login. Check the user and the password in the URL.');
  }
  if (UNSUPPORTED_VERSION.includes(code)) return fault('The broker does not speak MQTT 5. Use Mosquitto 2 or later.');
  if (code === INVALID_CLIENT_ID) return fault('The MQTT broker refused the client id. Change mqtt.clientId.');
  if (isUntrustedCertificate(error)) {
    return fault(
      `The MQTT broker's TLS certificate was not accepted: ${error.message}. ` +
        'Connect by a name that the certificate lists, and pass its authority as driverOptions.ca.',
    );
  }
  return error;
}
