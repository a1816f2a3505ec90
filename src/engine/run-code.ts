import type { StoredFailure } from '../model/values';
import { nextActivation, pauseRun, recordActivation } from './activations';
import type { Draft } from './draft';
import { isNews } from './events';
import { activationDueAt } from './head';
import { hasPrivateLane } from './lanes';
import type { Answers, Asking, CodeFailure } from './questions';
import { chooseVersion } from './routing';
import { needsClaim } from './task';
import type { Owner, QuarantineStage, Turn } from './turn';
import { fireDueDeadlines, planAlarm } from './wakeups';
import {
  countCrashes,
  CRASHES_BEFORE_QUARANTINE,
  isWorthRetrying,
  KILLED_ITS_NODE,
  noteDeadMark,
  prolongPause,
  withdrawPause,
} from './workflow-crashes';

/** Receipts live in the head, so a rejection in one must be small. */
const MAX_REJECTION_BYTES = 4_096;
const MAX_PAUSE_BYTES = 32_768;

/**
 * The part of a step that only an owner takes: it fires what is due, runs the code if that has news, and plans the next
 * alarm. `hadOldNews` says whether an earlier commit stored news that the code has not seen.
 */
export function* runCode(turn: Turn, owner: Owner, hadOldNews: boolean, stage?: QuarantineStage): Asking<void> {
  const { draft, state } = turn;
  const run = draft.head.run!;
  if (turn.crashCount > 0) countCrashes(run, turn.crashCount);
  // The pause has taken this node's mark off the run, so the mark is stored again before the code runs.
  if (withdrawPause(draft, owner.quarantineMark) && stage === 'run') stage = 'mark';
  if (stage === 'run') run.trial = undefined;
  // A run that started before any version had its type, and whose code has never run, takes the first version that has
  // the type.
  if (!owner.hasWorkflow(run) && state.work?.lastActivationMs === 0 && !state.work.wasMigrated)
    run.version = chooseVersion(draft.routes, draft.head.workflowId, run);
  if (!owner.hasWorkflow(run)) turn.isDelegated = yield { kind: 'isHostedElsewhere', workflowType: run.workflowType };
  if (turn.isDelegated) return;
  if (!owner.isStopping) fireDueDeadlines(draft);

  const isRetriedEarly = run.paused && (turn.retry === 'always' || (turn.retry && isWorthRetrying(run, owner.codeId)));
  const isDue = (isRetriedEarly && !run.operatorPause) || (activationDueAt(run) ?? Infinity) <= draft.nowMs;
  if (state.damage && (isDue || !run.paused)) pause(turn, owner, state.damage);
  else if (state.runaway) pause(turn, owner, { failure: state.runaway, isRunaway: true });
  else if (!isDue || owner.isStopping) keepForLater(turn);
  else if (stage !== 'run' && (run.doubts ?? 0) >= CRASHES_BEFORE_QUARANTINE) yield* quarantine(turn, owner, stage);
  else yield* activate(turn, owner, hadOldNews);
  if (draft.head.run!.taskQueue === owner.taskQueue) planAlarm(draft, turn.isDeferred);
}

function* activate(turn: Turn, owner: Owner, hadOldNews: boolean): Asking<void> {
  const { draft, state } = turn;
  const run = draft.head.run!;
  const { doubts } = run;
  if (doubts) run.doubts = run.trial = undefined;
  const replayed: Answers['catchUp'] = yield { kind: 'catchUp', events: draft.events };
  if ('isDeferred' in replayed) return defer(turn, doubts);
  if (replayed.failure) return pause(turn, owner, replayed);
  draft.nowMs = Math.max(draft.nowMs, replayed.nowMs);
  const activated = nextActivation(draft);
  const activation: Answers['activate'] = yield { kind: 'activate', activated };
  if ('isDeferred' in activation) return defer(turn, doubts);
  if (activation.failure) return pause(turn, owner, activation);

  turn.activation = activation;
  if (activation.header) Object.assign(run, activation.header);
  for (const command of activation.commands)
    if (command.type === 'updateRejected') noteRejection(turn, command.updateId, command.failure);
  recordActivation(draft, activated, activation.commands, hadOldNews);
  if (draft.head.run !== run) state.beginRun(draft.work);
  markEager(draft, owner);
  // Recording can add news, such as the start of the next run, which the code gets in the next turn.
  state.unseen = draft.events.slice(draft.events.findLastIndex((event) => !isNews(event, draft.features)) + 1);
}

/** The turn stores its inputs, so that their senders need not wait. Code that was cut short has not cleared its crash count. */
function defer(turn: Turn, doubts: number | undefined): void {
  const run = turn.draft.head.run!;
  if (doubts) run.doubts = doubts;
  if (run.paused) run.paused.retryAtMs = Math.min(run.paused.retryAtMs, turn.draft.nowMs);
  keepForLater(turn);
  turn.isDeferred = true;
}

/** If the node that marked the run has died, the code killed it. Otherwise the run waits for this node's quarantine. */
function* quarantine(turn: Turn, owner: Owner, stage?: QuarantineStage): Asking<void> {
  const run = turn.draft.head.run!;
  const mark = run.trial;
  if (mark !== undefined && mark !== owner.quarantineMark && (yield { kind: 'isNodeGone', mark })) {
    run.trial = undefined;
    pause(turn, owner, { failure: KILLED_ITS_NODE, isRunaway: true });
    return noteDeadMark(run, mark);
  }
  if (stage === 'mark') run.trial = owner.quarantineMark;
  if (run.paused) run.paused.retryAtMs = turn.draft.nowMs;
  keepForLater(turn);
  turn.awaitsQuarantine = true;
}

/** The code does not run in this turn, so it gets the turn's events with the next activation. */
function keepForLater({ draft, state }: Turn): void {
  for (const event of draft.events) state.unseen.push(event);
}

function pause(turn: Turn, owner: Owner, { failure, isRunaway }: CodeFailure): void {
  pauseRun(turn.draft, shorten(failure, MAX_PAUSE_BYTES));
  if (isRunaway) prolongPause(turn.draft, owner.codeId);
  turn.hasPaused = true;
}

/** A rejected update leaves no history, so its receipt is where a repeat of the request finds the answer. */
function noteRejection({ replies }: Turn, updateId: string, failure: StoredFailure): void {
  for (const { from, receipt } of replies) {
    if ('update' in from.input && from.input.update?.updateId === updateId)
      receipt.rejection = shorten(failure, MAX_REJECTION_BYTES);
  }
}

/**
 * Marks the first activity of a turn as one that this node may run without sending its task. The mark is committed,
 * so that a later owner knows that an attempt may have begun although the queue has never held it.
 */
function markEager({ events, work }: Draft, owner: Owner): void {
  const event = events.find((candidate) => candidate.type === 'activityScheduled');
  if (!event) return;
  const { settings } = event;
  const isPlain = !settings.local && !settings.queued && !hasPrivateLane(settings) && !needsClaim(event);
  const hasPriority = (settings.priority ?? work!.started.spec.priority) !== undefined;
  if (isPlain && !hasPriority && owner.hasFreeSlot(settings.taskQueue ?? owner.taskQueue, event)) event.eager = true;
}

function shorten(failure: StoredFailure, maxBytes: number): StoredFailure {
  if (storedBytes(failure) <= maxBytes) return failure;
  const { message, stackTrace, applicationFailureInfo: info } = failure;
  return {
    message: message.slice(0, maxBytes / 8),
    stackTrace: stackTrace?.slice(0, maxBytes / 8),
    applicationFailureInfo: info && { type: info.type, nonRetryable: info.nonRetryable },
  };
}

/** About what a failure takes when it is stored: its text, its payloads and its field names. */
function storedBytes(value: unknown): number {
  if (typeof value === 'string') return Buffer.byteLength(value) + 1;
  if (ArrayBuffer.isView(value)) return value.byteLength + 2;
  if (typeof value !== 'object' || value === null) return 1;
  return Object.entries(value).reduce((bytes, [name, member]) => bytes + name.length + 1 + storedBytes(member), 1);
}
