import { describeBackends } from '../support/brokers/index.js';
import { broadcasts } from './contract/broadcasts.js';
import { delays } from './contract/delays.js';
import { groups } from './contract/groups.js';
import { inspection } from './contract/inspection.js';
import { lifecycle } from './contract/lifecycle.js';
import { packets } from './contract/packets.js';
import { tasks } from './contract/tasks.js';
import { Harness } from './harness.js';

const PARTS = { packets, broadcasts, tasks, groups, delays, inspection, lifecycle };

describeBackends('the transport contract', (target) => {
  const harness = new Harness(() => target.options());
  for (const [name, part] of Object.entries(PARTS)) describe(name, () => part(harness, target));
});
