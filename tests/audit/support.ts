import type { AuditEntry, AuditFilter, Client } from 'jetmesh/client';
import { condition, defineQuery, defineSignal, defineUpdate, proxyActivities, setHandler } from 'jetmesh/workflow';

/** Goes into every payload, and must never reach the audit log. */
export const SECRET = 'card-4111';

const { bounce } = proxyActivities({ startToCloseTimeout: '1m', retry: { maximumAttempts: 1 } });

export const workflows = {
  async waits(value?: unknown) {
    let isReleased = false;
    setHandler(defineSignal('release'), () => void (isReleased = true));
    setHandler(defineUpdate('touch'), () => 'touched');
    setHandler(defineQuery('state'), () => 'waiting');
    await condition(() => isReleased);
    return value;
  },
  /** No node serves that queue, so the activity stays pending. */
  pends: (value: unknown) => proxyActivities({ startToCloseTimeout: '1m', taskQueue: 'idle' }).bounce(value),
  bounces: (value: unknown) => bounce(value),
};

export const activities = { bounce: (value: unknown) => Promise.reject(new Error(`Bounced ${value}`)) };

/** Oldest first. */
export async function entriesOf(client: Client, filter?: AuditFilter) {
  const entries: AuditEntry[] = [];
  for await (const entry of client.audit.list(filter)) entries.unshift(entry);
  return entries;
}
