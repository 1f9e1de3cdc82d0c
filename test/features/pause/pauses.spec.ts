import { jest } from '@jest/globals';
import { Pauses } from '../../../lib/features/pause/pauses.js';
import { SLOW_LOOK } from '../../../lib/store/notifier.js';
import { useStores } from '../../store/support.js';
import { recordingLogger } from '../../support/app.js';

describe('a watched queue', () => {
  const open = useStores({ options: () => ({ backend: 'memory' }) });
  afterEach(() => jest.useRealTimers());

  it('finds a resume whose notice was lost, and reads nothing while it runs', async () => {
    const store = open();
    const pauses = new Pauses(store, 'pb', recordingLogger());
    await pauses.watch('queue', () => undefined);
    jest.useFakeTimers({ doNotFake: ['performance', 'nextTick', 'queueMicrotask', 'setImmediate'] });
    await pauses.set('queue', true);
    await jest.advanceTimersByTimeAsync(1_000);
    await store.delete('pause:queue');
    expect(pauses.isPaused('queue')).toBe(true);

    await jest.advanceTimersByTimeAsync(SLOW_LOOK);
    expect(pauses.isPaused('queue')).toBe(false);

    const get = jest.spyOn(store, 'get');
    await jest.advanceTimersByTimeAsync(10 * SLOW_LOOK);
    expect(get).not.toHaveBeenCalled();
  });
});
