import { applyDeletion } from './deletion';
import type { Draft } from './draft';
import type { EntityVerdict } from '../features/entities/document';
import type { Target } from './events';
import { type Head, openRun, type Receipt, type Run } from './head';
import { holdsTenure, takesMessages } from '../features/hooks/state';
import type { Request, UpdateMessage } from './inputs';
import { beginChain, closeRun } from './lifecycle';
import { applyReset } from './reset';

type RequestOf<K extends Request['kind']> = Extract<Request, { kind: K }>;

/** Applies a request that has no receipt yet, and gives it one. A refusal gets one too, so that it stays refused. */
export function applyRequest(draft: Draft, request: Request, verdict?: EntityVerdict): Receipt {
  const receipt: Receipt = { id: request.id, sentAtMs: request.sentAtMs };
  const result = decide(draft, request, verdict);
  if (typeof result === 'string') receipt.refused = result;
  else {
    receipt.runId = result.runId;
    if (verdict) receipt.answer = verdict.answer;
    if (result.chainId !== result.runId) receipt.chainId = result.chainId;
  }
  if (!draft.head.run) receipt.keepUntilMs = draft.nowMs + draft.retentionMs;
  draft.head.receipts.push(receipt);
  return receipt;
}

function decide(draft: Draft, request: Request, verdict?: EntityVerdict): Run | NonNullable<Receipt['refused']> {
  if (request.kind === 'start') return start(draft, request);
  if (request.kind === 'reset') return applyReset(draft, request);
  if (request.kind === 'look') return look(draft.head, request.tenure);

  const run = request.kind === 'delete' ? draft.head.run : openRun(draft.head);
  if (!run || !isTarget(run, request)) return 'notFound';
  const atMs = draft.nowMs;
  switch (request.kind) {
    case 'signal':
      if (request.signal.hook && !takesMessages(run, request.signal.hook.tenure)) return 'notFound';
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
    case 'entity':
      if (!verdict!.entity) break;
      run.entity = verdict!.entity;
      draft.record({ type: 'entityChangedOutside', atMs, ...request.change });
      break;
    case 'delete':
      applyDeletion(draft, run, request);
      break;
  }
  return run;
}

function look({ run, unsettled }: Head, tenure: string | undefined): Run | 'notFound' | 'releasing' {
  if (tenure === undefined || holdsTenure(run, tenure)) return run ?? 'notFound';
  return unsettled || (run?.status === 'RUNNING' && run.hooks?.[tenure]) ? 'releasing' : 'notFound';
}

export function isTarget(run: Run, { runId, chainId }: Target): boolean {
  return (runId === undefined || runId === run.runId) && (chainId === undefined || chainId === run.chainId);
}

function start(draft: Draft, request: RequestOf<'start'>): Run | 'alreadyStarted' {
  const { conflictPolicy = 'FAIL', reusePolicy = 'ALLOW_DUPLICATE' } = request;
  let run = openRun(draft.head);
  if (run && conflictPolicy === 'FAIL') return 'alreadyStarted';
  const { onlyAfter, followsRunId } = request;
  if (followsRunId && (draft.head.run?.runId ?? followsRunId) !== followsRunId) return 'alreadyStarted';
  if (onlyAfter && (onlyAfter.runId !== run?.runId || onlyAfter.eventCount !== run.eventCount)) return 'alreadyStarted';
  if (!run || conflictPolicy === 'TERMINATE_EXISTING') {
    const previous = draft.head.run;
    if (previous && reusePolicy === 'REJECT_DUPLICATE') return 'alreadyStarted';
    if (!run && previous?.keepMs && draft.nowMs < previous.closedAtMs! + previous.keepMs) return 'alreadyStarted';
    if (previous?.status === 'COMPLETED' && reusePolicy === 'ALLOW_DUPLICATE_FAILED_ONLY') return 'alreadyStarted';
    if (run) closeRun(draft, { status: 'TERMINATED', reason: 'Terminated by a new run with the same workflow id' });
    run = beginChain(draft, request.runId, request.spec, request.parent);
  }
  if (request.signal) draft.record({ type: 'signaled', atMs: draft.nowMs, ...request.signal });
  if (request.update) requestUpdate(draft, request.update);
  return run;
}

/** The runtime ignores a repeated update id too, since a draft without the open work cannot tell. */
function requestUpdate(draft: Draft, update: UpdateMessage): void {
  if (draft.work?.acceptedUpdates.has(update.updateId)) return;
  draft.record({ type: 'updateRequested', atMs: draft.nowMs, ...update });
}
