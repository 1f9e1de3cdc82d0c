import type { Journal } from '../journal.js';
import type { Checkout } from './checkout.js';

/** Places two orders, one after the other, so that it is always the second mail that needs a retry. */
export async function runShop(checkout: Checkout, journal: Journal): Promise<void> {
  await checkout.place({ orderId: 'o-1', email: 'c-1@example.com', sku: 'mug', quantity: 2 });
  await journal.waitFor('mail', 1);

  await checkout.place({ orderId: 'o-2', email: 'c-2@example.com', sku: 'teapot', quantity: 1 });
  await journal.waitFor('mail', 2);
  await journal.waitFor('billing', 2);
}
