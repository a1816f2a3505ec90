import { currentLimit } from '../../../access/call-limits';
import type { Call, ClientCore } from '../../../access/core';
import { type AwaitableList, awaitableList, type PageOptions, pageSizeOf, PageTokens } from '../../../access/paging';
import { brand } from '../../../base/brand';
import { type Duration, optionalMs } from '../../../base/duration';
import { checkName } from '../../../base/limits';
import { knownOptions, positiveInteger } from '../../../base/option-checks';
import { inParallel } from '../../../base/parallel';
import { show } from '../../../base/show';
import type { EscalationDetails } from '../../../engine/feature-records';
import type { Place } from '../escalation-keys';
import { closeEscalation } from '../escalation-records';
import type { EscalationStatus } from '../escalation-spec';
import { escalationId, type EscalationRecord, mailboxesOf } from '../mailboxes';
import { push } from '../sending';
import { compare, placeOfRecord } from './escalation-index';
import {
  type EscalationFilter,
  findAnswer,
  findEscalation,
  READS_AT_ONCE,
  searchEscalations,
  UNCLAIMED,
} from './escalation-search';
import { loadValue } from './messages';

const DEFAULT_CLAIM_MS = 30 * 60_000;
/** How long an answer has to reach the run before others may take the escalation again. */
const DECIDING_MS = 60_000;
const DEFAULT_PAGE_SIZE = 100;
const TOKENS = new PageTokens<[priority: number, sinceMs: number, id: string]>('escalations', [
  'number',
  'number',
  'string',
]);

/** A wait that a workflow has put before people. */
export interface Escalation extends EscalationDetails {
  id: string;
  status: EscalationStatus;
  priority: number;
  metadata?: any;
  workflowId: string;
  createdTime: Date;
  /** When the workflow stops waiting. */
  expirationTime?: Date;
  /** Who has claimed it, or who ended it. */
  assignee?: string;
  /** When the claim lapses, so that anyone may take the escalation again. */
  claimExpirationTime?: Date;
  closeTime?: Date;
  /** What it was resolved with. Only `get` gives it, from the history of the workflow's latest 20 runs. */
  answer?: any;
}

/** Which escalations `list()` gives, and how many it reads at a time. */
export interface ListEscalationsOptions extends EscalationFilter, Pick<PageOptions, 'pageSize'> {
  /** @deprecated Use `listPage()` with `pageSize`, or leave the loop over `list()` early. */
  limit?: number;
}

/** One page of escalations. */
export interface EscalationPage {
  escalations: Escalation[];
  /** Unset on the last page. */
  nextPageToken?: string;
}

/** The escalation is someone else's, or is no longer pending. */
export class EscalationConflictError extends Error {}
brand(EscalationConflictError, 'EscalationConflictError');

const checkClaim = knownOptions('escalations.claim()', ['assignee', 'expiresIn']);
const checkMove = knownOptions('escalations.move()', ['role', 'assignee']);
const checkAssignee = knownOptions('This call of client.escalations', ['assignee']);

/**
 * The waits that workflows have put before people. It needs no worker to be up. A change throws
 * `EscalationConflictError` if the escalation is over, or is claimed by anyone but the given `assignee`.
 */
export class EscalationClient {
  /** @internal */
  constructor(private readonly core: ClientCore) {}

  /**
   * The escalations that match: by priority, lowest first, and then oldest first.
   *
   * @example for await (const escalation of client.escalations.list({ role: 'billing' })) show(escalation);
   */
  list(options: ListEscalationsOptions = {}): AwaitableList<Escalation> {
    return awaitableList('escalations', async (pageToken) => {
      const { limit, pageSize, ...filter } = options;
      if (limit === undefined) return this.readPage(filter, pageSizeOf(pageSize, DEFAULT_PAGE_SIZE), pageToken);
      const { escalations } = await this.readPage(filter, positiveInteger(limit, 'limit', limit));
      return { escalations };
    });
  }

  /** One page of `list`, of 100 escalations by default, and a token for the next. */
  async listPage({ pageSize, pageToken, ...filter }: EscalationFilter & PageOptions = {}): Promise<EscalationPage> {
    return this.readPage(filter, pageSizeOf(pageSize, DEFAULT_PAGE_SIZE), pageToken);
  }

  count(filter: EscalationFilter = {}): Promise<number> {
    const limit = currentLimit();
    return this.core.call(async (call) => {
      let count = 0;
      for await (const page of searchEscalations(call, filter)) {
        // Every match is read, which must not go on once the caller's deadline has passed.
        limit?.throwIfEnded();
        count += page.length;
      }
      return count;
    });
  }

  /**
   * One escalation, with its answer if it is resolved.
   *
   * @throws {EscalationNotFoundError} If there is none with this id.
   */
  get(id: string): Promise<Escalation> {
    return this.core.call(async (call) => {
      const { record } = await findEscalation(call, id);
      const message = record.status === 'resolved' ? await findAnswer(call, record) : undefined;
      const described = await describe(call, record);
      return message ? { ...described, answer: await loadValue(call, message.args[0]) } : described;
    });
  }

  /** Reserves the escalation for `expiresIn`, 30 minutes by default. Claiming it again extends that. */
  async claim(id: string, options: { assignee: string; expiresIn?: Duration }): Promise<Escalation> {
    checkClaim(options);
    const assignee = checkName(options.assignee, 'assignee');
    const forMs = optionalMs(options.expiresIn, 'expiresIn') ?? DEFAULT_CLAIM_MS;
    return this.edit(id, assignee, (nowMs) => ({ assignee, claimedUntilMs: nowMs + forMs }));
  }

  /** Gives up the claim of `assignee`. */
  async release(id: string, options: { assignee: string }): Promise<Escalation> {
    checkAssignee(options);
    return this.edit(id, checkName(options.assignee, 'assignee'), () => UNCLAIMED);
  }

  /** Hands the escalation to another role, unclaimed. */
  async move(id: string, options: { role: string; assignee?: string }): Promise<Escalation> {
    checkMove(options);
    const role = checkName(options.role, 'role');
    return this.edit(id, assigneeOf(options), () => ({ role, ...UNCLAIMED }));
  }

  /** Ends the workflow's wait with `payload`. If several callers try, only one succeeds. */
  resolve(id: string, payload?: unknown, options: { assignee?: string } = {}): Promise<Escalation> {
    return this.decide(id, 'resolved', payload, options);
  }

  /** Ends the workflow's wait with `null`. */
  cancel(id: string, options: { assignee?: string } = {}): Promise<Escalation> {
    return this.decide(id, 'cancelled', null, options);
  }

  private readPage(filter: EscalationFilter, size: number, pageToken?: string): Promise<EscalationPage> {
    const position = TOKENS.read(pageToken);
    const from = position && { priority: position[0], sinceMs: position[1], id: position[2] };
    return this.core.call(async (call) => {
      let first: (Place & { record: EscalationRecord })[] = [];
      for await (const records of searchEscalations(call, filter, size + 1, from)) {
        const placed = records.map((record) => ({ ...placeOfRecord(record), record }));
        first = [...first, ...placed].sort(compare).slice(0, size + 1);
      }
      const [page, nextPageToken] = TOKENS.cut(first, size, ({ priority, sinceMs, id }) => [priority, sinceMs, id]);
      const escalations = await inParallel(page, READS_AT_ONCE, ({ record }) => describe(call, record));
      return { escalations, nextPageToken };
    });
  }

  private edit(id: string, by: string | undefined, changes: Changes): Promise<Escalation> {
    return this.core.call(async (call) => describe(call, await change(call, id, by, changes)));
  }

  /**
   * Ends an escalation. The run decides which answer wins, since its hook takes only one message. While the answer is
   * on its way, the record keeps others from claiming the escalation.
   */
  private async decide(
    id: string,
    status: 'resolved' | 'cancelled',
    payload: unknown,
    options: { assignee?: string },
  ): Promise<Escalation> {
    checkAssignee(options);
    const verdict = { status, assignee: assigneeOf(options) };
    const stored = { value: this.core.converter.toStored(payload, 'payload') };
    return this.core.call(async (call) => {
      const { mesh, converter } = call;
      const { value } = await converter.encode(stored);
      const { assignee } = verdict;
      const record = await change(call, id, assignee, (nowMs) => ({ assignee, decidingUntilMs: nowMs + DECIDING_MS }));
      const stamp = { token: record.token, id: mesh.random.token(), verdict };
      if (!(await push(call, record, stamp, value, mesh.clock.now()))) throw isOver(id, 'answered or withdrawn');
      return describe(call, await closeEscalation(call, record, verdict));
    });
  }
}

type Changes = (nowMs: number) => Partial<EscalationRecord>;

function assigneeOf({ assignee }: { assignee?: string }): string | undefined {
  return assignee === undefined ? undefined : checkName(assignee, 'assignee');
}

function isOver(id: string, how: string): Error {
  return new EscalationConflictError(`The escalation ${id} is no longer pending: it is ${how}.`);
}

async function change(call: Call, id: string, by: string | undefined, changes: Changes): Promise<EscalationRecord> {
  const { mesh, storeRetry } = call;
  for (;;) {
    const { record: before, stored } = await findEscalation(call, id);
    if (before.status !== 'pending') throw isOver(id, before.status);
    if ((before.assignee ?? before.decidingUntilMs) !== undefined && before.assignee !== by) {
      const until = new Date(Math.max(before.claimedUntilMs ?? 0, before.decidingUntilMs ?? 0)).toISOString();
      const who = before.assignee === undefined ? 'someone who is answering it' : show(before.assignee);
      throw new EscalationConflictError(`The escalation ${id} is claimed by ${who} until ${until}.`);
    }
    const record = { ...before, ...changes(mesh.clock.now()) };
    if (await mailboxesOf(mesh).writeEscalation(record, stored, mesh.settings.retentionMs, storeRetry)) return record;
  }
}

async function describe(call: Call, record: EscalationRecord): Promise<Escalation> {
  const { status, role, type, subtype, priority, description, workflowId, assignee } = record;
  const dateOf = (atMs: number | undefined): Date | undefined => (atMs === undefined ? undefined : new Date(atMs));
  return {
    id: escalationId(record),
    status,
    role,
    type,
    subtype,
    priority,
    description,
    metadata: await loadValue(call, record.value),
    workflowId,
    createdTime: new Date(record.sinceMs),
    expirationTime: dateOf(record.expiresAtMs),
    assignee,
    claimExpirationTime: dateOf(record.claimedUntilMs),
    closeTime: dateOf(record.closedAtMs),
  };
}
