import { Injectable } from '@nestjs/common';

export interface Invoice {
  orderId: string;
  totalCents: bigint;
}

/** Stands in for a table whose key is the order's id. */
@Injectable()
export class Invoices {
  private readonly byOrder = new Map<string, Invoice>();

  /** Returns false if the order already has an invoice. */
  add(invoice: Invoice): boolean {
    if (this.byOrder.has(invoice.orderId)) return false;
    this.byOrder.set(invoice.orderId, invoice);
    return true;
  }

  all(): Invoice[] {
    return [...this.byOrder.values()];
  }
}
