import { hostname, userInfo } from 'node:os';
import type { Actor } from '../../src/storage/audit/records';
import type { GlobalFlags } from './flags';
import { remark } from './output';

/** Who runs this command, and why, as far as they say. */
export function actorOf({ identity, reason, requireAudit }: GlobalFlags & { reason?: string }): Actor {
  const warn = (message: string): void => remark(`warning: ${message}`);
  return { identity: identity ?? `${userName()}@${hostname()}`, via: 'cli', reason, requireAudit, warn };
}

function userName(): string {
  try {
    return userInfo().username;
  } catch {
    // A container's user may have no name.
    return `uid-${process.getuid?.()}`;
  }
}
