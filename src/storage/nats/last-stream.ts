import { StoreError } from '../store';
import type { AccountInfo } from './account';
import type { Link } from './link';

/**
 * Comes before creating a stream that the work can do without. An account that was sized for a release without that
 * stream needs its last one for the first deployment.
 */
export async function refuseLastStream(link: Link, name: string): Promise<void> {
  const account = await link.api<AccountInfo>('INFO');
  const { streams = 0, limits } = account.tiers?.[`R${replicasOn(link)}`] ?? account;
  const most = limits?.max_streams ?? -1;
  if (most <= 0 || streams + 1 < most) return;
  const message = `The account has ${streams} of its ${most} streams, and ${name} does not take the last one.`;
  throw new StoreError('full', `${message} Raise max_streams.`);
}

export function replicasOn({ options, isClustered }: Link): number {
  return options.replicas ?? (isClustered ? 3 : 1);
}
