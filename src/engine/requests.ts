import { applyDeletion } from './deletion';
import type { Draft, FeatureRules } from './draft';
import type { Target } from './events';
import { openRun, type Receipt, type Run } from './head';
import { type Request, unknownKind, type UpdateMessage } from './inputs';
import { beginChain, closeRun } from './lifecycle';
import { applyMigration } from './migration';
import { applyOperatorRequest } from './operator-requests';
import { applyReset, isResultOfAdoptedChild } from './reset';

type RequestOf<K extends Request['kind']> = Extract<Request, { kind: K }>;

/** Applies a request that has no receipt yet, and gives it one. A refusal gets one too, so that it stays refused. */
export function applyRequest(draft: Draft, request: Request, prepared?: unknown): Receipt {
  const receipt: Receipt = { id: request.id, sentAtMs: request.sentAtMs };
  draft.sentBy = typeof request.identity === 'string' ? request : undefined;
  const result = decide(draft, request, prepared);
  if (typeof result === 'string') receipt.refused = result;
  else {
    receipt.runId = result.runId;
    if (request.key !== undefined) receipt.key = request.key;
    if (result.chainId !== result.runId) receipt.chainId = result.chainId;
    const applyInFeature = featureRuleFor(draft, request);
    if (applyInFeature) receipt.answer = applyInFeature(draft, request, prepared);
  }
  draft.sentBy = undefined;
  if (!draft.head.run) receipt.keepUntilMs = draft.nowMs + draft.retentionMs;
  if (request.keepReceiptMs)
    receipt.keepUntilMs = Math.max(receipt.keepUntilMs ?? 0, draft.nowMs + request.keepReceiptMs);
  draft.head.receipts.push(receipt);
  return receipt;
}

/** The rule for a request whose kind belongs to a feature. */
export function featureRuleFor(
  { features }: Draft,
  { kind }: Request,
): NonNullable<FeatureRules['requests']>[string] | undefined {
  for (const { requests } of features) if (requests && Object.hasOwn(requests, kind)) return requests[kind];
  return undefined;
}

/** Applies the request and returns the run that it was applied to, or returns why it is refused. */
function decide(draft: Draft, request: Request, prepared: unknown): Run | NonNullable<Receipt['refused']> {
  for (const feature of draft.features) {
    const refusal = feature.refuse?.(draft.head, request);
    if (refusal) return refusal;
  }
  if (request.kind === 'start') return start(draft, request);
  if (request.kind === 'reset') return applyReset(draft, request);
  if (request.kind === 'migrate') return applyMigration(draft, request, prepared as number | undefined);
  if (request.kind === 'look') return draft.head.run ?? 'notFound';

  const run = request.kind === 'delete' ? draft.head.run : openRun(draft.head);
  if (!run || !(isTarget(run, request) || isResultOfAdoptedChild(run, request))) return 'notFound';
  const atMs = draft.nowMs;
  switch (request.kind) {
    case 'signal':
      draft.record({ type: 'signaled', atMs, ...request.signal });
      break;
    case 'update':
      requestUpdate(draft, request.update);
      break;
    case 'cancel':
      if (!run.cancelRequested) draft.record({ type: 'cancelRequested', atMs, reason: request.reason });
      break;
    case 'terminate':
      closeRun(draft, { status: 'TERMINATED', reason: request.reason, descendants: request.descendants });
      break;
    case 'delete':
      applyDeletion(draft, run, request);
      break;
    case 'pause':
    case 'resume':
    case 'overrideActivities':
    case 'endActivities':
      return applyOperatorRequest(draft, run, request) ? run : 'tooManyOverrides';
    default:
      if (!featureRuleFor(draft, request)) throw unknownKind(request);
  }
  return run;
}

export function isTarget(run: Run, { runId, chainId }: Target): boolean {
  return (runId === undefined || runId === run.runId) && (chainId === undefined || chainId === run.chainId);
}

/** Whether a start's id policies refuse it, given the latest run of its workflow id. */
export function isIdTaken(latest: Run | undefined, request: RequestOf<'start'>, nowMs: number): boolean {
  if (!latest) return false;
  const { conflictPolicy = 'FAIL', reusePolicy = 'ALLOW_DUPLICATE' } = request;
  const isOpen = latest.status === 'RUNNING';
  if (isOpen && conflictPolicy !== 'TERMINATE_EXISTING') return conflictPolicy === 'FAIL';
  if (reusePolicy === 'REJECT_DUPLICATE') return true;
  if (!isOpen && latest.keepMs && nowMs < latest.closedAtMs! + latest.keepMs) return true;
  return latest.status === 'COMPLETED' && reusePolicy === 'ALLOW_DUPLICATE_FAILED_ONLY';
}

function start(draft: Draft, request: RequestOf<'start'>): Run | 'alreadyStarted' {
  if (isIdTaken(draft.head.run, request, draft.nowMs)) return 'alreadyStarted';
  let run = openRun(draft.head);
  const { onlyAfter, followsRunId } = request;
  if (followsRunId && (draft.head.run?.runId ?? followsRunId) !== followsRunId) return 'alreadyStarted';
  if (onlyAfter && (onlyAfter.runId !== run?.runId || onlyAfter.eventCount !== run.eventCount)) return 'alreadyStarted';
  if (!run || request.conflictPolicy === 'TERMINATE_EXISTING') {
    if (run) closeRun(draft, { status: 'TERMINATED', reason: 'Terminated by a new run with the same workflow id' });
    run = beginChain(draft, request.runId, request.spec, request.parent);
    if (request.terminated) closeRun(draft, { status: 'TERMINATED', reason: request.terminated.reason });
  }
  if (request.signal) draft.record({ type: 'signaled', atMs: draft.nowMs, ...request.signal });
  if (request.update) requestUpdate(draft, request.update);
  return run;
}

/** A draft without the open work cannot recognise a repeated update id, so the sandbox ignores repeats too. */
function requestUpdate(draft: Draft, update: UpdateMessage): void {
  if (draft.work?.acceptedUpdates.has(update.updateId)) return;
  draft.record({ type: 'updateRequested', atMs: draft.nowMs, ...update });
}
