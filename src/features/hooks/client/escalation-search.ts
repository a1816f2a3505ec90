import type { Call } from '../../../access/core';
import { brand } from '../../../base/brand';
import { ValueError } from '../../../base/errors';
import { checkName } from '../../../base/limits';
import { knownOptions } from '../../../base/option-checks';
import { inParallel } from '../../../base/parallel';
import { show } from '../../../base/show';
import type { EventOf, RunEvent } from '../../../engine/events';
import { earlierRunId } from '../../../engine/head';
import { readConfirmed } from '../../../storage/confirmed-read';
import { isDamage } from '../../../storage/records';
import { withRetries } from '../../../storage/retries';
import type { Place } from '../escalation-keys';
import { ESCALATION_STATUSES, type EscalationStatus } from '../escalation-spec';
import { escalationId, type EscalationRecord, mailboxesOf, type Versioned } from '../mailboxes';
import { isHookMessage, takesMessages } from '../state';
import { compare, ensureEscalationIndex, listedEscalations, placeOfRecord, scanEscalations } from './escalation-index';
import { findHoldingRun } from './messages';

export const READS_AT_ONCE = 32;
const MAX_RUNS_BACK = 20;
export const UNCLAIMED = { assignee: undefined, claimedUntilMs: undefined, decidingUntilMs: undefined };

const FILTERS = ['role', 'type', 'subtype', 'status', 'priority', 'assignee', 'workflowId'] as const;

/** Which escalations a list or a count is for. Every field that is set must match. */
export interface EscalationFilter {
  role?: string;
  type?: string;
  subtype?: string;
  status?: EscalationStatus;
  priority?: number;
  assignee?: string;
  workflowId?: string;
}

/** There is no escalation with this id. */
export class EscalationNotFoundError extends Error {
  constructor(readonly id: string) {
    super(
      `There is no escalation ${show(id)}. Check the id and the namespace; a closed one is kept for the retention time.`,
    );
  }
}
brand(EscalationNotFoundError, 'EscalationNotFoundError');

const checkFilter = knownOptions('An escalation filter', FILTERS);

/** An escalation as it stands now, and as it is stored. */
export async function findEscalation(
  call: Call,
  id: string,
): Promise<{ record: EscalationRecord; stored: Versioned<EscalationRecord> }> {
  checkName(id, 'The id');
  const mailboxes = mailboxesOf(call.mesh);
  const found = await readConfirmed(mailboxes.bucket, call.storeRetry, () =>
    mailboxes.readEscalation(id, call.storeRetry),
  );
  if (!found) throw new EscalationNotFoundError(id);
  return { record: await asOfNow(call, found.record), stored: found };
}

/**
 * Brings an escalation's record up to date. The stored record shows neither a time that has run out, nor the end of a
 * run that no node has cleaned up yet.
 */
async function asOfNow(call: Call, record: EscalationRecord): Promise<EscalationRecord> {
  if (record.status !== 'pending') return record;
  const nowMs = call.mesh.clock.now();
  const run = await findHoldingRun(call, record);
  const isExpired = (record.expiresAtMs ?? Infinity) <= nowMs;
  if (!takesMessages(run, record.tenure) || isExpired) {
    const status = await statusInJournal(call, record);
    return { ...record, ...UNCLAIMED, status: isExpired ? 'expired' : 'cancelled', ...status };
  }
  if (Math.max(record.claimedUntilMs ?? 0, record.decidingUntilMs ?? 0) <= nowMs) return { ...record, ...UNCLAIMED };
  return record;
}

/** How the escalation ended, if an answer has reached the run. */
async function statusInJournal(call: Call, record: EscalationRecord): Promise<Partial<EscalationRecord> | undefined> {
  const { mesh, storeRetry } = call;
  const { workflowId, tenure } = record;
  const events = await withRetries(storeRetry, async () => {
    const { head } = await mesh.runs.load(workflowId);
    const runIds = new Set([head.run?.runId ?? [], head.unsettled ?? []].flat());
    const runs = await Promise.all([...runIds].map((runId) => mesh.runs.find(head, runId)));
    return (await Promise.all(runs.map((run) => (run ? mesh.runs.readEvents(workflowId, run) : [])))).flat();
  }).catch((error: unknown) => {
    if (isDamage(error)) return [] as RunEvent[];
    throw error;
  });
  const answer = events.filter(isHookMessage).find(({ hook }) => hook.tenure === tenure);
  return answer && { status: 'resolved', closedAtMs: answer.atMs, ...answer.hook.verdict };
}

/** The message that resolved an escalation, if one of the workflow's latest runs has it. */
export async function findAnswer(
  { mesh, storeRetry }: Call,
  { workflowId, tenure, sinceMs }: EscalationRecord,
): Promise<EventOf<'signaled'> | undefined> {
  const search = async (): Promise<EventOf<'signaled'> | undefined> => {
    const { head } = await mesh.runs.load(workflowId);
    for (let [run, back] = [head.run, 0]; run && back < MAX_RUNS_BACK; back++) {
      const events = await mesh.runs.readEvents(workflowId, run);
      const answer = events.filter(isHookMessage).find(({ hook }) => hook.tenure === tenure);
      if (answer || (run.startedAtMs < sinceMs && !run.reset)) return answer;
      const earlier: string | undefined = earlierRunId(run, events);
      run = earlier === undefined ? undefined : await mesh.runs.find(head, earlier);
    }
    return undefined;
  };
  return withRetries(storeRetry, search).catch((error: unknown) =>
    isDamage(error) ? undefined : Promise.reject(error),
  );
}

/** Pages of matches, which include the first `limit` that come after `from` in the order of a list. */
export async function* searchEscalations(
  call: Call,
  filter: EscalationFilter,
  limit: number = Infinity,
  from?: Place,
): AsyncGenerator<EscalationRecord[]> {
  checkFilter(filter);
  if (filter.status !== undefined && !ESCALATION_STATUSES.includes(filter.status)) {
    throw new ValueError(`status must be one of ${ESCALATION_STATUSES.join(', ')}, but is ${show(filter.status)}.`);
  }
  const matches = (record: EscalationRecord, fields: readonly (keyof EscalationFilter)[] = FILTERS): boolean =>
    fields.every((field) => filter[field] === undefined || filter[field] === record[field]);
  const lasting = FILTERS.filter((field) => field !== 'status' && field !== 'assignee');
  // No record has such a priority, and no key could hold it.
  if (filter.priority !== undefined && !Number.isSafeInteger(filter.priority)) return;

  const isIndexed = await ensureEscalationIndex(call);
  let count = 0;
  // A record that changes meanwhile comes a second time.
  const seen = new Set<string>();
  const isNew = (id: string): boolean => !seen.has(id) && Boolean(seen.add(id));
  const isLater = (record: EscalationRecord): boolean => !from || compare(placeOfRecord(record), from) > 0;
  const pages = isIndexed ? listedEscalations(call, filter, () => limit - count, from) : scanEscalations(call);
  for await (const page of pages) {
    const records = page.filter((record) => matches(record, lasting) && isLater(record) && isNew(escalationId(record)));
    const found = (await inParallel(records, READS_AT_ONCE, (record) => asOfNow(call, record))).filter((record) =>
      matches(record),
    );
    yield found;
    count += found.length;
    if (isIndexed && count >= limit) return;
  }
}
