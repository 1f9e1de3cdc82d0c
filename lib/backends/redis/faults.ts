import { withoutFullStop } from '../../util/error-text.js';
import { BrokerFault, isUntrustedCertificate } from '../../transport/broker-fault.js';
import type { ServerInfo } from './server-info.js';

/** The rights that the library needs. */
const ACL = '~protobunny* &* +@all -@dangerous +info';
/** Redis 6.2 counts all of CLUSTER as dangerous. */
const CLUSTER_ACL = '+cluster|info +cluster|slots +cluster|nodes';
const IS_SHARDED =
  'The database is sharded, but shows as one server. Use one without clustering, or let it show its shards: that is ' +
  `the OSS Cluster API on Redis Cloud, the OSS clustering policy on Azure, and +info ${CLUSTER_ACL} in an ACL.`;
const IS_SENTINEL = "This is a Sentinel. Set redis.sentinel to the primary's name.";

/** Whether Redis itself answered with this error, so that the socket is still good. */
export function isRefusal(error: Error): boolean {
  return error.name === 'ReplyError';
}

/** Whether this server is no longer the one to talk to, as after a failover. */
export function needsReconnect(reason: string): boolean {
  return /\b(READONLY|MASTERDOWN|LOADING|CLUSTERDOWN)\b|master -> replica|with replica instances|non local key/.test(
    reason,
  );
}

export function isQueueGone({ message }: Error): boolean {
  return /\b(NOGROUP|UNBLOCKED|WRONGTYPE)\b/.test(message);
}

/** The driver's errors hold the command's arguments, a password or a body among them, so only the text is kept. */
export function explain(reason: string): Error {
  // Redis 6 puts a script's line number before the reason, and later versions after it.
  const text = reason
    .replace(/^@user_script: ?\d+: -?|( script: \w+, on @user_script|, with args beginning).*/gs, '')
    .trim();
  const refused = (fix: string): string => `Redis refused: ${withoutFullStop(text)}. ${fix}`;
  if (/\bOOM\b/.test(text)) return new Error(refused('Raise maxmemory, or let workers catch up.'));
  if (/\bWRONGTYPE\b/.test(text)) {
    return new BrokerFault(refused('Other data has a name under "protobunny:". Remove it, or change the prefix.'));
  }
  if (/\bCROSSSLOT\b/.test(text)) return new BrokerFault(refused(IS_SHARDED));
  if (/(command|run the) .psubscribe/i.test(text)) {
    const fix = 'Grant +psubscribe +punsubscribe or, where the service lacks them, subscribe to each type.';
    return new BrokerFault(refused(`Wildcards and the logger need PSUBSCRIBE. ${fix}`));
  }
  if (/unknown (Redis )?command/i.test(text)) {
    return new BrokerFault(refused('The library needs it. Use a server or a plan that has not renamed or removed it.'));
  }
  if (/\bNOPERM\b|ACL failure|user executing the script/.test(text)) {
    // Redis lets a user subscribe to a glob only where the ACL has that very glob, or all channels.
    return new BrokerFault(refused(`Grant the user our keys, all channels, the ordinary commands and INFO: ${ACL}`));
  }
  return new Error(text);
}

/** Each provider has its own words for it. */
export function clusterCommandRefused(subcommand: string): BrokerFault {
  return new BrokerFault(
    `Redis says that it is a cluster, and refuses CLUSTER ${subcommand}. Grant the user ${CLUSTER_ACL} or, on a hosted ` +
      'service, choose the OSS Cluster API or clustering policy.',
  );
}

/** Gives a `BrokerFault` where another attempt cannot succeed. */
export function explainConnectError(error: Error, url: string): Error {
  const { message } = error;
  if (/\b(WRONGPASS|NOAUTH)\b/.test(message)) {
    const user = new URL(url).username || 'default';
    return new BrokerFault(`Redis refused the login of user "${user}". Check the user and the password in the URL.`);
  }
  if (message.includes('No such master with that name')) {
    return new BrokerFault('The Sentinels monitor no primary of that name. Correct redis.sentinel.');
  }
  if (/unknown command .sentinel/i.test(message)) {
    return new BrokerFault("This is no Sentinel. Give the Sentinels' URLs, or remove redis.sentinel.");
  }
  if (/unknown command .select/i.test(message)) return new BrokerFault(IS_SENTINEL);
  if (/DB index|SELECT is not allowed/.test(message)) {
    return new BrokerFault(`Redis refused the database number: ${message}. Correct the path of the URL.`);
  }
  if (isUntrustedCertificate(error)) {
    return new BrokerFault(
      `Redis's TLS certificate was not accepted: ${message}. ` +
        'Connect by a name that the certificate lists, and pass its authority as driverOptions.tls.ca.',
    );
  }
  return isRefusal(error) ? explain(message) : error;
}

/** Throws where INFO shows a server that cannot be used. */
export function checkServer(info: ServerInfo): void {
  const version = info.field('redis_version');
  if (version !== undefined && version.localeCompare('6.2', 'en', { numeric: true }) < 0) {
    throw new BrokerFault(`Redis ${version} is too old. Use 6.2 or later.`);
  }
  if (info.field('redis_mode') === 'sentinel' || info.field('server_mode') === 'sentinel') {
    throw new BrokerFault(IS_SENTINEL);
  }
  if (info.field('loading') === '1') throw new Error('Redis is still loading its data');
  if (info.field('role') === 'slave' && info.field('cluster_enabled') !== '1')
    throw new Error('this Redis is a replica, and the primary is needed');
}
