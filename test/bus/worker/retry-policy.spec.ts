import { retryDelay, retryPolicy } from '../../../lib/bus/worker/retry-policy.js';

describe('backoff', () => {
  it.each([
    [{ delay: 100 }, 1, 100, 125],
    [{ delay: 100 }, 4, 800, 1000],
    [{ delay: 100, factor: 1 }, 9, 100, 125],
    [{ delay: 100, maxDelay: 1000 }, 5000, 800, 1000],
    [{ delay: 7_200_000 }, 2, 7_200_000, 7_200_000],
    [{ delay: 0 }, 5000, 0, 0],
  ])('with %j after attempt %i spreads from %i to %i', (options, attempt, shortest, longest) => {
    const waits = Array.from({ length: 2000 }, () => retryDelay(retryPolicy({}, options), attempt));
    const quarter = (longest - shortest) / 4;
    expect(Math.min(...waits)).toBeGreaterThanOrEqual(shortest);
    expect(Math.min(...waits)).toBeLessThanOrEqual(shortest + quarter);
    expect(Math.max(...waits)).toBeGreaterThanOrEqual(longest - quarter);
    expect(Math.max(...waits)).toBeLessThanOrEqual(longest);
  });
});
