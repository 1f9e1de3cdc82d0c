import { BrokerFault } from '../../transport/broker-fault.js';
import type { JetStreamApi } from './jetstream-api.js';
import type { Stream } from './names.js';

/** What an account uses and may use. A limit below 1 means that there is none. */
export interface Tier {
  readonly storage: number;
  readonly streams: number;
  readonly limits: {
    readonly max_storage: number;
    readonly max_streams: number;
    readonly max_consumers: number;
    readonly max_bytes_required?: boolean;
  };
}

/** A hosted service's account has limits for each number of replicas, named `R1` and `R3`, and none of its own. */
export async function readTier(js: JetStreamApi, replicas: number): Promise<Tier> {
  const account = await js.call<Tier & { readonly tiers?: Readonly<Record<string, Tier>> }>('INFO');
  return account.tiers?.[`R${replicas}`] ?? account.tiers?.R1 ?? account;
}

/** Three settings limit a stream's consumers, and the server's refusal names none. */
export async function explainConsumerLimit(js: JetStreamApi, stream: Stream, refusal: Error): Promise<BrokerFault> {
  const { config, state } = (await js.streamInfo(stream)) ?? {};
  const { max_consumers: ofAccount } = (await readTier(js, config?.num_replicas ?? 1)).limits;
  const ofStream = config?.max_consumers ?? 0;
  const isOfStream = ofStream > 0 && ofStream !== ofAccount && state!.consumer_count >= ofStream;
  const ofServer = "default_max_consumers in the server's jetstream limits";
  const setting = isOfStream ? `max_consumers of ${stream}` : ofAccount > 0 ? "the account's max_consumers" : ofServer;
  const need = 'A task type needs three consumers, a group four, and each prefix one';
  return new BrokerFault(`${refusal.message}. ${need}. Raise ${setting}.`, { cause: refusal });
}
