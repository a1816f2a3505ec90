import type { Cancel } from '../../base/clock';
import type { Coroutine } from '../../base/coroutine';
import { openRun } from '../../engine/head';
import type { Decision } from '../../engine/step';
import type { QuarantineStage } from '../../engine/turn';
import { Background } from './background';
import { CodeTime } from './code-time';
import type { ActorContext } from './context';
import { EagerTasks } from './eager-tasks';
import { JournalShare } from './journal-share';
import { LoadedRun } from './loaded-run';
import type { PendingInput } from './pending-input';
import { performEffects } from './perform';
import { Reminder } from './reminder';
import { StepRunner } from './step-runner';

/**
 * Takes the turns of one workflow id: load, step, commit, perform the effects, and only then acknowledge the inputs.
 * After a crash the inputs are delivered again, their receipts show that they are applied, and the effects are
 * repeated.
 *
 * Every turn commits, even one that changes nothing. Only a commit proves that the state behind a decision was current,
 * so two drivers for one id, as during a handover, can slow each other but never drop an input.
 */
export class Driver {
  /** Unset until the run is loaded, and whenever what was loaded may be stale. */
  state: LoadedRun | undefined;
  readonly background: Background;
  readonly reminder: Reminder;
  readonly codeTime: CodeTime;
  readonly journalShare: JournalShare;
  private readonly eager: EagerTasks;
  private releaseLocalStarts: Cancel | undefined;

  constructor(
    private readonly context: ActorContext,
    private readonly workflowId: string,
    actor: { deliver(pending: PendingInput): void; wake(): void },
  ) {
    this.background = new Background(context, workflowId, actor);
    this.reminder = new Reminder(context, workflowId);
    this.codeTime = new CodeTime(context.heavyQueue, actor);
    this.journalShare = new JournalShare(context.memory.journals);
    this.eager = new EagerTasks(context, () => actor.wake());
  }

  /** Whether a crash now would lose work, which only the reminder would bring back. */
  get hasWorkInMemory(): boolean {
    return !this.background.isIdle || this.eager.areOut;
  }

  /** A load would take an eager task that is still running for one that was never sent. */
  get mayForget(): boolean {
    return !this.eager.areOut;
  }

  *takeTurn(inputs: PendingInput[], stage?: QuarantineStage): Coroutine<Decision<PendingInput>> {
    const { context, workflowId, background, reminder, eager } = this;
    const { mesh, observer } = context;
    const beganAt = observer ? mesh.clock.elapsed() : 0;
    if (inputs.some((pending) => pending.mustReload)) this.forget();
    this.state ??= this.assumeNew(inputs[0]);

    // Load, step and commit, until no other writer comes in between.
    let state: LoadedRun;
    let runner: StepRunner | undefined;
    let decision: Decision<PendingInput> | undefined;
    let conflicts = 0;
    for (; ; conflicts++) {
      state = this.state ??= (yield LoadedRun.load(context, workflowId, this.journalShare)) as LoadedRun;
      if (runner?.replayed) state.adopt(runner.replayed);
      runner = new StepRunner(context, state, this.codeTime);
      decision = yield* runner.run(inputs, stage);
      // A local attempt counts once it is committed, and the event loop may block before the commit's answer is read.
      this.releaseLocalStarts = decision && context.holdLocalStarts?.(decision.effects);
      if (decision && (yield* mesh.runs.commit(state.record, decision.draft, context.storeRetry))) break;
      this.forget();
    }
    const { draft, effects, acks, ownedRun, hasPaused } = decision;
    observer?.committed(draft, mesh.clock.elapsed() - beganAt, conflicts, hasPaused);
    context.runtime.tracer?.committed(draft, mesh.namespace, (run) => mesh.runs.readEvents(workflowId, run));
    // Background work ends with its commit, so that the effects can start it anew, as for a retry.
    for (const pending of acks) if (pending.isLocal) pending.ack();

    // Perform the effects.
    const { head, revision } = state.record;
    const { execution } = runner;
    const scope = { access: context, workflowId, head, revision, inputs: acks, execution, background, reminder, eager };
    const performing = performEffects(effects, scope);
    if (performing) yield performing;
    this.releaseLocalStarts?.();
    if (ownedRun) state.noteSent(eager.limitSent(ownedRun.runId, state.work, ownedRun.eventCount));
    context.quietRuns?.noteTurn(head, state.work);
    context.spentAlarms.noteTurn(draft);
    if (openRun(head) && (hasPaused || !ownedRun)) this.state = undefined;

    // Acknowledge the inputs, except for one if there is work that a crash would lose.
    const delivered = acks.filter((pending) => !pending.isLocal);
    if (!this.hasWorkInMemory && !decision.owesTurn) for (const pending of delivered) pending.ack();
    else if (delivered.length > 0 || !reminder.isSure) {
      const posting = reminder.keep(delivered);
      if (posting) yield posting;
    }
    if (runner.hasAborted) this.forget();
    return decision;
  }

  /** Drops the loaded state. Another writer may have committed, and so may have received the reminder too. */
  forget(): void {
    this.state = undefined;
    this.reminder.distrust();
    this.releaseLocalStarts?.();
  }

  /** Most starts are for an unused id, and the commit will tell if this one is not. That saves a read. */
  private assumeNew(first: PendingInput | undefined): LoadedRun | undefined {
    if (first?.input.kind !== 'start' || first.isOld || (first.input.conflictPolicy ?? 'FAIL') !== 'FAIL')
      return undefined;
    return new LoadedRun(this.context.mesh.runs.assumeAbsent(this.workflowId));
  }
}
