import type { Risk } from '../../transport/risks.js';
import { SAFE_BROKERS } from '../safe-brokers.js';

export const MEMORY_IN_PRODUCTION: Risk = {
  name: 'memory-in-production',
  loss: 'The backend is memory and NODE_ENV is production. No other process gets a message, and all that wait are lost when this one ends.',
  fix: 'Name a broker with the url option, or with PROTOBUNNY_BACKEND and its URL, such as REDIS_URL.',
  safeBroker: SAFE_BROKERS.redis,
};
