/**
 * Turns what `start` throws into a rejection, and passes its promise on as it is. An async function would make another
 * for every message, and hide that a batch of them shares one.
 */
export function rejecting<T>(start: () => Promise<T>): Promise<T> {
  try {
    return start();
  } catch (error) {
    // eslint-disable-next-line @typescript-eslint/prefer-promise-reject-errors
    return Promise.reject(error);
  }
}
