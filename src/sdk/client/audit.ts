import type { Call, ClientCore } from '../../access/core';
import { eachItem, type PageOptions, pageSizeOf, PageTokens } from '../../access/paging';
import { type Duration, optionalMs } from '../../base/duration';
import { ValueError } from '../../base/errors';
import { knownOptions } from '../../base/option-checks';
import { inParallel } from '../../base/parallel';
import { show } from '../../base/show';
import { type AuditPosition, findEnding, type Found, newestFirst } from '../../storage/audit/reading';
import { type AuditRecord, type AuditVia, beginningKey, digestOf, type Ending } from '../../storage/audit/records';
import { withRetries } from '../../storage/retries';

/** One action of an operator. */
export interface AuditEntry {
  id: string;
  /** When it was asked for, by the clock of the process that carried it out. */
  time: Date;
  /** A verb such as `terminate`, or a noun and a verb such as `schedule.pause`. */
  action: string;
  /** The workflow id, or the name of the schedule, version, node, task queue or dead letter. */
  target?: string;
  reason?: string;
  identity: string;
  /** True if an HTTP server has checked a credential that only this identity has. Otherwise it is only claimed. */
  verified: boolean;
  via: AuditVia;
  /** The network address of an HTTP caller. */
  address?: string;
  /** `unknown` if the action is under way, or if its process never learned whether it took effect. */
  outcome: 'done' | 'failed' | 'unknown';
  /** The name of the error, if there was one. */
  error?: string;
  details: Record<string, string | number | boolean>;
  /** Set if the audit stream did not take the entry. It is then kept in a bucket, where it could be changed. */
  spare?: true;
}

/** Which entries of the audit log are wanted. Every field that is set must match. */
export interface AuditFilter {
  /** A noun such as `schedule` matches all of its actions. */
  action?: string;
  target?: string;
  identity?: string;
  since?: Date;
  until?: Date;
}

/** One page of the audit log. */
export interface AuditPage {
  entries: AuditEntry[];
  /** Unset on the last page. A page may be short, or empty, and still have one. */
  nextPageToken?: string;
}

/** The limits of the audit log, and its size now. */
export interface AuditStatus {
  /** In ms. */
  retention: number;
  maxBytes: number;
  bytes: number;
}

const MAX_EXAMINED_PER_PAGE = 10_000;
/** Entries bear their senders' times, so one early entry does not show that the rest are earlier too. */
const EARLY_ENTRIES_TO_STOP = 1_000;
const ENDINGS_AT_ONCE = 16;
const MAX_RETENTION_MS = 100 * 365 * 86_400_000;
const LEAST_BYTES = 64 * 1024;

const FILTERS = ['action', 'target', 'identity', 'since', 'until'];
const checkList = knownOptions('audit.list()', [...FILTERS, 'pageSize']);
const checkPage = knownOptions('audit.listPage()', [...FILTERS, 'pageSize', 'pageToken']);
const TOKENS = new PageTokens<[stream: number, spare: number]>('audit', ['number', 'number']);
const checkConfigure = knownOptions('audit.configure()', ['retention', 'maxBytes']);

/** Reads the log of operators' actions. */
export class AuditClient {
  readonly #core: ClientCore;

  /** @internal */
  constructor(core: ClientCore) {
    this.#core = core;
  }

  /** Every matching entry, newest first. */
  async *list(options: AuditFilter & Pick<PageOptions, 'pageSize'> = {}): AsyncIterable<AuditEntry> {
    checkList(options);
    yield* eachItem('entries', (pageToken) => this.listPage({ ...options, pageToken }));
  }

  /** One page of `list`, of 100 entries by default, and a token for the next. */
  async listPage(options: AuditFilter & PageOptions = {}): Promise<AuditPage> {
    checkPage(options);
    checkFilter(options);
    const pageSize = pageSizeOf(options.pageSize, 100);
    const position = toPosition(options.pageToken);
    return this.#core.call((call) => withRetries(call.storeRetry, () => readPage(call, options, pageSize, position)));
  }

  /** The stream's limits and size, or undefined if it has not been created. */
  status(): Promise<AuditStatus | undefined> {
    return this.#core.call(async ({ mesh, storeRetry }) => {
      const survey = await withRetries(storeRetry, () => mesh.audit.stream.survey());
      return survey && { retention: survey.maxAgeMs, maxBytes: survey.maxBytes, bytes: survey.bytes };
    });
  }

  /** Changes the limits, past either of which the oldest entries go. Lowering one removes them at once. */
  async configure(limits: { retention?: Duration; maxBytes?: number }): Promise<void> {
    checkConfigure(limits);
    const { retention, maxBytes } = limits;
    const maxAgeMs = retention === undefined ? undefined : (optionalMs(retention, 'retention') ?? 0);
    if (maxAgeMs !== undefined && !(maxAgeMs >= 1_000 && maxAgeMs <= MAX_RETENTION_MS))
      throw new ValueError(`retention must be from a second to 100 years, but is ${show(retention)}.`);
    if (maxBytes !== undefined && !(Number.isSafeInteger(maxBytes) && maxBytes >= LEAST_BYTES))
      throw new ValueError(`maxBytes must be a whole number from ${LEAST_BYTES} up, but is ${show(maxBytes)}.`);
    await this.#core.act({ action: 'audit.configure', details: { retention: maxAgeMs, maxBytes } }, (call) =>
      withRetries(call.storeRetry, () => call.mesh.audit.stream.setLimits({ maxAgeMs, maxBytes })),
    );
  }
}

function checkFilter({ action, target, identity, since, until }: AuditFilter): void {
  if (action !== undefined && !(typeof action === 'string' && /^\w{1,64}(\.\w{1,64}){0,3}$/.test(action)))
    throw new ValueError(`action must be a name such as terminate or schedule.pause, but is ${show(action)}.`);
  for (const [name, text] of Object.entries({ target, identity })) {
    if (typeof (text ?? '') !== 'string') throw new TypeError(`${name} must be a string, but is ${show(text)}.`);
  }
  for (const [name, time] of Object.entries({ since, until })) {
    if (time !== undefined && !(time instanceof Date && !Number.isNaN(time.getTime())))
      throw new TypeError(`${name} must be a valid Date, but is ${show(time)}.`);
  }
}

function toPosition(pageToken: string | undefined): AuditPosition {
  const [stream, spare] = TOKENS.read(pageToken) ?? [Number.MAX_SAFE_INTEGER, Number.MAX_SAFE_INTEGER];
  return { stream, spare };
}

async function readPage(
  { mesh }: Call,
  filter: AuditFilter,
  pageSize: number,
  from: AuditPosition,
): Promise<AuditPage> {
  const position = { ...from };
  const matches = matcherOf(filter);
  const chosen: Found[] = [];
  let nextPageToken: string | undefined;
  let [examined, earlyInARow] = [0, 0];
  for await (const found of newestFirst(mesh.audit, beginningKey(filter.action, filter.target), from)) {
    earlyInARow = found.record.atMs < (filter.since?.getTime() ?? -Infinity) ? earlyInARow + 1 : 0;
    if (earlyInARow >= EARLY_ENTRIES_TO_STOP) break;
    const isMatch = matches(found.record);
    if ((isMatch && chosen.length >= pageSize) || ++examined > MAX_EXAMINED_PER_PAGE) {
      nextPageToken = TOKENS.write([position.stream, position.spare]);
      break;
    }
    if (isMatch) chosen.push(found);
    position[found.isSpare ? 'spare' : 'stream'] = found.revision;
  }
  const complete = async (found: Found): Promise<AuditEntry> => present(found, await findEnding(mesh.audit, found));
  return { entries: await inParallel(chosen, ENDINGS_AT_ONCE, complete), nextPageToken };
}

function matcherOf({ action, target, identity, since, until }: AuditFilter): (record: AuditRecord) => boolean {
  const digest = target === undefined ? undefined : digestOf(target);
  return (record) =>
    (action === undefined || record.action === action || record.action.startsWith(`${action}.`)) &&
    (target === undefined || record.target === target || record.target === digest) &&
    (identity === undefined || record.identity === identity) &&
    record.atMs >= (since?.getTime() ?? -Infinity) &&
    record.atMs < (until?.getTime() ?? Infinity);
}

function present({ record, isSpare }: Found, ending: Ending | undefined): AuditEntry {
  const { id, atMs, action, target, reason, identity, via, address } = record;
  return {
    id,
    time: new Date(atMs),
    action,
    target,
    reason,
    identity,
    verified: record.verified === true,
    via,
    address,
    outcome: ending?.outcome ?? 'unknown',
    error: ending?.error,
    details: { ...record.details, ...ending?.details } as AuditEntry['details'],
    spare: isSpare || undefined,
  };
}
