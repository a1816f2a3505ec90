import { nextActivation, pauseRun, recordActivation } from '../../engine/activations';
import { Draft } from '../../engine/draft';
import type { EntityVerdict } from '../../features/entities/document';
import { type Command, isNews, type RunEvent } from '../../engine/events';
import {
  countCrashes,
  CRASHES_BEFORE_QUARANTINE,
  isWorthRetrying,
  KILLED_ITS_NODE,
  prolongPause,
} from '../../engine/workflow-crashes';
import { activationDueAt, openRun, type Receipt, type Run } from '../../engine/head';
import { type SystemInput, isReport, isRequest, type Report } from '../../engine/inputs';
import { rangesHave } from '../../engine/ranges';
import { applyReport } from '../../engine/reports';
import { applyRequest } from '../../engine/requests';
import { chooseVersion } from '../../engine/routing';
import type { TaskId } from '../../engine/task';
import type { Emitted } from '../../model/topics';
import type { StoredFailure } from '../../model/values';
import { fireDueDeadlines, forgetAlarms, planAlarm, timeOutIfOverdue } from '../../engine/wakeups';
import { judgeChange } from '../../features/entities/changes';
import { pack } from '../../payload/wire';
import { RunawayError } from '../../sandbox/execution/budget';
import type { Execution } from '../../sandbox/execution/execution';
import { withRetries } from '../../storage/retries';
import { isDamage } from '../../storage/records';
import type { ActorContext } from './context';
import { markEager } from './eager-tasks';
import type { Parcel } from './pending-input';
import type { RunState } from './run-state';
import { removeExpiredRun } from './clean-up';
import type { Trials, TrialStage } from './quarantine';

/** Receipts live in the head, so a rejection in one must be small. */
const MAX_REJECTION_BYTES = 4_096;

/** An input that cannot be applied, now or later. */
export class BadInputError extends Error {
  constructor(
    readonly parcel: Parcel,
    cause: unknown,
  ) {
    super((cause as Error).message, { cause });
  }
}

/** Works out one commit: applies the waiting inputs, fires what is due, and lets the code answer. It stores nothing. */
export class Turn {
  readonly draft: Draft;
  /** How many of the parcels it took. The rest wait for the next turn. */
  taken = 0;
  readonly receipts: [Parcel, Receipt][] = [];
  /** Activities whose task a worker has given up. */
  readonly dropped: number[] = [];
  /** Activities that a worker spoke of after their end, and whose records nothing else would remove. */
  readonly ended: (TaskId & { taskQueue?: string })[] = [];
  /** The code whose logs wait for the commit. */
  execution: Execution | undefined;
  /** Events that wait for it too. */
  emitted: Emitted[] | undefined;
  /** The code failed, so what is held of it in memory is of no more use. */
  hasPaused = false;
  /** The run is left to a node that has its workflow type. */
  isDelegated = false;
  /** The code is due, but is in doubt. */
  awaitsTrial = false;
  private retry: true | 'always' | undefined;
  private doubts = 0;

  constructor(
    private readonly context: ActorContext,
    private readonly state: RunState,
    private readonly trials: Trials,
    private readonly stage?: TrialStage,
  ) {
    this.draft = new Draft(state.loaded.head, state.work, context.mesh.environment());
  }

  async decide(parcels: Parcel[]): Promise<void> {
    const { draft, state, context } = this;
    const { head, receipts } = state.loaded;
    const before = openRun(head);
    const hadNews = before?.hasNews === true;
    if (before && state.work) before.sentCount = state.sentCount;
    if (state.work) timeOutIfOverdue(draft);

    // Each replaced run stays in the head until the next commit, so a turn ends its inputs at the first.
    while (this.taken < parcels.length && draft.replaced.length === 0) {
      const parcel = parcels[this.taken++];
      const { input } = parcel;
      if (isRequest(input) && receipts.mustLoadFor(input))
        await withRetries(context.storeRetry, () => receipts.loadFor(input)).catch((error: unknown) => {
          throw isDamage(error) ? new BadInputError(parcel, error) : error;
        });
      if (input.kind === 'expire') await withRetries(context.storeRetry, () => removeExpiredRun(context.mesh, input));
      if (parcel.repeats) this.doubts = Math.max(this.doubts, parcel.repeats);
      if (input.kind !== 'entity' || receipts.find(input)) this.apply(parcel);
      else this.apply(parcel, await judgeChange(context.runtime.converter, head.run?.entity, input.change));
    }
    if (draft.work !== state.work) state.beginRun(draft.work);

    const run = openRun(head);
    if (run?.taskQueue !== context.taskQueue) return;
    if (this.doubts > 0) countCrashes(run, this.doubts);
    if (this.stage === 'run') run.trial = undefined;
    // A run that no code has touched, and that started before any version had its type, takes the first that does.
    if (!context.hasWorkflow(run) && state.work?.lastActivationMs === 0)
      run.version = chooseVersion(draft.routes, head.workflowId, run);
    const hasCode = context.hasWorkflow(run);
    this.isDelegated = !hasCode && (await this.hasHost(run.workflowType));
    if (this.isDelegated) return;
    if (!context.isStopping) fireDueDeadlines(draft);

    const dueAtMs = activationDueAt(run) ?? Infinity;
    const isDue = dueAtMs <= draft.nowMs || this.isRetriedEarly(run);
    if (state.damage && (isDue || !run.paused)) this.pause(context.runtime.converter.toFailure(state.damage));
    else if (state.runaway) this.pause(await this.toFailure(state.runaway), true);
    else if (isDue && !context.isStopping) {
      if (this.stage !== 'run' && (run.doubts ?? 0) >= CRASHES_BEFORE_QUARANTINE) await this.prepareTrial(run);
      else await this.activate(hadNews && run === before);
    } else for (const event of draft.events) state.unseen.push(event);
    if (head.run!.taskQueue === context.taskQueue) planAlarm(draft);
  }

  private get codeId(): string {
    return this.context.runtime.code.id ?? '';
  }

  private isRetriedEarly(run: Run): boolean {
    if (!this.retry || !run.paused) return false;
    return this.retry === 'always' || isWorthRetrying(run, this.codeId);
  }

  private async prepareTrial(run: Run): Promise<void> {
    const { draft, state, trials } = this;
    if (run.trial !== undefined && (await trials.isLeftBehind(run.trial))) {
      run.trial = undefined;
      return this.pause(KILLED_ITS_NODE, true);
    }
    if (this.stage === 'mark') run.trial = trials.mark;
    if (run.paused) run.paused.retryAtMs = draft.nowMs;
    for (const event of draft.events) state.unseen.push(event);
    this.awaitsTrial = true;
  }

  private apply(parcel: Parcel, verdict?: EntityVerdict): void {
    const { input } = parcel;
    const { draft, state } = this;
    try {
      if (isRequest(input))
        this.receipts.push([parcel, state.loaded.receipts.find(input) ?? applyRequest(draft, input, verdict)]);
      else if (!isReport(input)) this.applyChore(input);
      else if (state.damage && openRun(draft.head)?.runId === input.runId) throw state.damage;
      else this.applyReport(input);
    } catch (error) {
      throw new BadInputError(parcel, error);
    }
  }

  private applyReport(report: Report): void {
    const before = this.draft.events.length;
    applyReport(this.draft, report);
    if (report.kind === 'activity' && report.leaves && this.draft.events.length === before) this.ended.push(report);
  }

  private applyChore(chore: SystemInput): void {
    const { head } = this.draft;
    const run = openRun(head);
    switch (chore.kind) {
      case 'nudge':
        if (chore.retry && this.retry !== 'always') this.retry = chore.retry;
        if (chore.serverAtMs) this.context.mesh.inboxes.noteServerTime(chore.serverAtMs);
        if (chore.doubt) this.doubts ||= 1;
        if (!chore.dropped) return;
        if (chore.dropped.runId !== run?.runId || !rangesHave(run.openActivities, chore.dropped.seq))
          this.ended.push(chore.dropped);
        else this.dropped.push(chore.dropped.seq);
        return;
      case 'alarm':
        if (chore.runId !== run?.runId) return;
        forgetAlarms(run, chore.atMs);
        // If it came early by this node's clock, the same time must be asked for again.
        if (this.state.sentAlarmAtMs !== undefined && this.state.sentAlarmAtMs <= chore.atMs) {
          this.state.sentAlarmAtMs = undefined;
        }
        return;
      case 'erased': {
        const others = head.deleted?.filter(({ runId }) => runId !== chore.runId);
        head.deleted = others?.length ? others : undefined;
        return;
      }
      case 'expire':
      case 'settled': {
        const others = head.unsettled?.filter((runId) => runId !== chore.runId);
        head.unsettled = others?.length ? others : undefined;
        if (chore.kind === 'settled') return;
        head.retired = head.retired?.filter(({ runId }) => runId !== chore.runId);
        if (head.run?.runId === chore.runId) head.run = undefined;
        return;
      }
      default:
        throw new Error(`This jetmesh does not know inputs of kind "${(chore as SystemInput).kind}"`);
    }
  }

  private async activate(hadOldNews: boolean): Promise<void> {
    const { draft, state, context } = this;
    const { converter } = context.runtime;
    const run = draft.head.run!;
    if (run.doubts) run.doubts = run.trial = undefined;
    let mark, commands: Command[];
    try {
      this.execution = await state.catchUp(context, draft.events);
      draft.nowMs = Math.max(draft.nowMs, context.mesh.clock.now());
      mark = nextActivation(draft);
      commands = await this.execution.activate(mark);
      if (converter.hasCodecs) commands = await converter.encode(commands);
      const byproducts = this.execution.takeByproducts();
      if (byproducts) {
        const { value, emitted } = await converter.encode(byproducts);
        if (value) run.entity = { ...run.entity, value };
        this.emitted = emitted;
      }
    } catch (error) {
      return this.pause(await this.toFailure(error), error instanceof RunawayError);
    }

    const replacedBefore = draft.replaced.length;
    for (const command of commands)
      if (command.type === 'updateRejected') this.noteRejection(command.updateId, command.failure);
    recordActivation(draft, mark, commands, hadOldNews);
    if (draft.replaced.length > replacedBefore) state.beginRun(draft.work);
    markEager(context, draft);
    state.unseen = trailingNews(draft.events);
  }

  private async toFailure(error: unknown): Promise<StoredFailure> {
    const { converter } = this.context.runtime;
    try {
      return await converter.encode(this.state.execution?.toFailure(error) ?? converter.toFailure(error));
    } catch (cause) {
      // If the codec or the converter is what broke, all that can be stored is that it did.
      return { message: String(cause) };
    }
  }

  private pause(failure: StoredFailure, didHarm = false): void {
    pauseRun(this.draft, shorten(failure, 8 * MAX_REJECTION_BYTES));
    if (didHarm) prolongPause(this.draft, this.codeId);
    this.hasPaused = true;
  }

  private noteRejection(updateId: string, failure: StoredFailure): void {
    for (const [{ input }, receipt] of this.receipts) {
      if ('update' in input && input.update?.updateId === updateId)
        receipt.rejection = shorten(failure, MAX_REJECTION_BYTES);
    }
  }

  private async hasHost(workflowType: string): Promise<boolean> {
    const { mesh, taskQueue } = this.context;
    return typeof (await mesh.channels.workflowHost(taskQueue, workflowType).ask({ ping: true }, 1_000)) !== 'string';
  }
}

function trailingNews(events: RunEvent[]): RunEvent[] {
  return events.slice(events.findLastIndex((event) => !isNews(event)) + 1);
}

function shorten(failure: StoredFailure, maxBytes: number): StoredFailure {
  if (pack(failure).length <= maxBytes) return failure;
  const { message, stackTrace, applicationFailureInfo: info } = failure;
  return {
    message: message.slice(0, maxBytes / 8),
    stackTrace: stackTrace?.slice(0, maxBytes / 8),
    applicationFailureInfo: info && { type: info.type, nonRetryable: info.nonRetryable },
  };
}
