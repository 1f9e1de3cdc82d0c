import { Module } from '@nestjs/common';
import { JournalModule } from '../journal.module.js';
import { BillingController } from './billing.controller.js';
import { Checkout } from './checkout.js';
import { Invoices } from './invoices.js';
import { MailController } from './mail.controller.js';
import { Mailer } from './mailer.js';
import { PricingController } from './pricing.controller.js';

@Module({
  imports: [JournalModule],
  controllers: [PricingController, BillingController, MailController],
  providers: [Checkout, Invoices, Mailer],
})
export class ShopModule {}
