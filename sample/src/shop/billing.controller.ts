import { Controller } from '@nestjs/common';
import { OnMessage } from 'nestjs-protobunny';
import { OrderPlaced } from '../generated/shop/index.js';
import { Journal } from '../journal.js';
import { Invoices } from './invoices.js';

@Controller()
export class BillingController {
  constructor(
    private readonly invoices: Invoices,
    private readonly journal: Journal,
  ) {}

  // A group has a queue of its own, so orders wait there while billing is down.
  @OnMessage(OrderPlaced, { group: 'billing' })
  bill({ orderId, totalCents }: OrderPlaced): void {
    // A message can arrive twice, and an order must be billed once.
    const isNew = this.invoices.add({ orderId, totalCents });
    if (isNew) this.journal.write('billing', `invoices ${orderId} for ${totalCents} cents`);
  }
}
