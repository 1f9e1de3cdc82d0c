import { Controller } from '@nestjs/common';
import { OnMessage, UnrecoverableError } from 'nestjs-protobunny';
import { Quote } from '../generated/shop/index.js';
import { GetQuote } from '../generated/shop/tasks/index.js';

const PRICES_IN_CENTS = new Map<string, bigint>([
  ['mug', 1200n],
  ['teapot', 3450n],
]);

@Controller()
export class PricingController {
  @OnMessage(GetQuote)
  quote({ sku, quantity }: GetQuote): Quote {
    const price = PRICES_IN_CENTS.get(sku);
    // No retry would help. The caller gets this text in a RemoteError.
    if (price === undefined) throw new UnrecoverableError(`The shop sells no "${sku}"`);
    return new Quote({ totalCents: price * BigInt(quantity) });
  }
}
