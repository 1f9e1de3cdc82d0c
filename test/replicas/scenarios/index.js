import { batch } from './batch.js';
import { once } from './once.js';
import { group, handover, order, poison } from './order.js';
import { pause } from './pause.js';
import { keys, rate } from './rate.js';
import { schedule } from './schedule.js';

/** Each has the `handlers` of a worker, and a `play` that throws where a guarantee fails, and resolves to its figures. */
export const SCENARIOS = { rate, keys, order, group, handover, poison, batch, once, schedule, pause };
