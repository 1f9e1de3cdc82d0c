import { BrokerFault } from '../../transport/broker-fault.js';
import type { Connection } from '../../transport/connection.js';
import type { TransportDefinition } from '../../transport/definition.js';

const PART_OF = { delay: 'delays', inspection: 'inspection', rawAmqp: 'raw' } as const;

/** Lets the rest of the bus count on each optional part that a capability promises. */
export function checkParts({ name, capabilities }: TransportDefinition, connection: Connection): void {
  for (const [capability, part] of Object.entries(PART_OF)) {
    if (!capabilities[capability as keyof typeof PART_OF] || connection[part]) continue;
    connection.destroy();
    throw new BrokerFault(`The ${name} transport has the capability ${capability}, but its connection has no ${part}.`);
  }
}
