import type { BuiltInSettings } from '../built-in-settings.js';
import type { Risk } from '../../transport/risks.js';
import { SAFE_BROKERS } from '../safe-brokers.js';

const DROPS =
  'An MQTT broker drops confirmed tasks and group messages by settings that no client can see. ' +
  'A stock Mosquitto drops those past 1,000 for a worker, and all of them when it restarts.';

const DELIVERY: Risk = {
  name: 'mqtt-delivery',
  loss: DROPS,
  fix:
    'No MQTT broker passes, so use another backend for tasks and groups. If you stay, set max_queued_messages 1000000, ' +
    'persistence true and autosave_interval 1 in mosquitto.conf; a crash then still loses what came since the last save.',
  safeBroker: SAFE_BROKERS.rabbitmq,
};

/** Python's workers know only the public topic, where the broker does not tell a worker from a listener. */
const DELIVERY_BESIDE_PYTHON: Risk = {
  ...DELIVERY,
  loss: `${DROPS} With pythonPackage, a task that has a listener and no worker is lost too.`,
};

const SESSIONS: Risk = {
  name: 'mqtt-sessions',
  loss: 'This worker has no mqtt.clientId, so the messages that wait for it are lost if it dies, and none wait while it restarts.',
  fix: 'Set mqtt.clientId to a name that is different for each replica, and the same after a restart.',
  safeBroker: SAFE_BROKERS.rabbitmq,
  onlyForWorkers: true,
};

/** A command's own settings say nothing of the app's client id. */
export function mqttRisks({ mqtt, pythonPackage, isReadOnly }: BuiltInSettings): readonly Risk[] {
  const delivery = pythonPackage === undefined ? DELIVERY : DELIVERY_BESIDE_PYTHON;
  return mqtt.clientId !== undefined || isReadOnly ? [delivery] : [delivery, SESSIONS];
}
