import { nextSerial } from '../../base/churn-map';
import type { Cancel } from '../../base/clock';
import { activationDueAt, openRun } from '../../engine/head';
import { messageOf } from '../../base/show';
import type { Emitted } from '../../model/topics';
import { nextWakeUp } from '../../engine/wakeups';
import type { Query, QueryAnswer } from '../../storage/channels';
import { publishEvent } from '../../storage/events';
import { withRetries } from '../../storage/retries';
import { CorruptRecordError, encode } from '../../storage/records';
import { Anchor } from './reminder';
import { announceDraft } from '../../access/announce';
import type { ActorContext } from './context';
import { EagerTasks } from './eager-tasks';
import { Errands } from './errands';
import { Outbox } from './outbox';
import type { Parcel } from './pending-input';
import { answerQuery } from './queries';
import { RunState } from './run-state';
import { hasStreamWrites, writeDraftToStreams } from '../../features/streams/from-workflow';
import type { Trials, TrialStage } from './quarantine';
import { BadInputError, Turn } from './turn';

const MAX_INPUTS_PER_TURN = 1_000;
const FAILED_TURN_WAIT_MS = 5_000;
/** Nearer deadlines are also kept in memory, since the server's alarms can be a quarter of a second late. */
const NEAR_DEADLINE_MS = 60_000;

/**
 * Drives one workflow id. A turn is: apply the waiting inputs, commit, send what was decided, and only then release
 * the inputs. After a crash they come again, are seen to be applied, and the sending is repeated.
 *
 * Every turn commits, even one that changes nothing. Only a commit proves that the state it judged by was current,
 * so two actors for one id, as during a handover, can slow each other but never drop an input.
 */
export class Actor {
  /** Tells it from an earlier or later actor of its workflow id. */
  readonly serial = nextSerial();
  private state: RunState | undefined;
  private waiting: Parcel[] = [];
  private readonly queries: [Query, (answer: QueryAnswer) => void][] = [];
  private readonly errands: Errands;
  private readonly eager: EagerTasks;
  private readonly anchor: Anchor;
  private isWorking = false;
  /** The code has news, or a deadline is due, although no input has come. */
  private owesTurn = false;
  private awaitsTrial = false;
  private stopTimer: Cancel | undefined;
  private timerAtMs = Infinity;

  constructor(
    private readonly context: ActorContext,
    readonly workflowId: string,
    private readonly trials: Trials,
    private readonly onChange: (actor: Actor) => void,
  ) {
    this.errands = new Errands(context, workflowId, (parcel) => this.deliver(parcel));
    this.eager = new EagerTasks(context, () => this.wake());
    this.anchor = new Anchor(context, workflowId);
  }

  /** It can be dropped at no more cost than a replay. */
  get isIdle(): boolean {
    return !this.isWorking && !this.hasWorkInMemory && !this.anchor.isHeld;
  }

  /** A shutdown need not wait for it. */
  get isAtRest(): boolean {
    return !this.isWorking && !this.errands.haveLocalActivities;
  }

  /** Roughly what keeping it costs, or 0 if it holds nothing worth keeping. */
  get weight(): number {
    const run = this.state?.work && openRun(this.state.loaded.head);
    return run ? run.byteCount : 0;
  }

  deliver(parcel: Parcel): void {
    if (!this.anchor.claim(parcel)) this.waiting.push(parcel);
    this.wake();
  }

  query(query: Query, answer: (answer: QueryAnswer) => void): void {
    this.queries.push([query, answer]);
    this.wake();
  }

  /** Whatever it still anchors goes to the next owner. */
  dispose(): void {
    this.setTimer(Infinity);
    this.anchor.handBack();
  }

  private get hasWorkInMemory(): boolean {
    return this.errands.areOut || this.eager.areOut;
  }

  private wake(): void {
    if (this.isWorking) return;
    this.isWorking = true;
    this.onChange(this);
    void this.work();
  }

  private async work(): Promise<void> {
    const { context } = this;
    while (this.waiting.length > 0 || this.queries.length > 0 || (this.owesTurn && !context.isStopping)) {
      const parcels = this.waiting.splice(0, MAX_INPUTS_PER_TURN);
      try {
        if (parcels.length > 0 || (this.owesTurn && !context.isStopping)) await this.takeTurn(parcels);
        if (this.awaitsTrial && !context.isStopping) await this.standTrial();
        if (this.queries.length > 0) await this.answerQueries();
      } catch (error) {
        await this.recover(parcels, error);
      }
    }
    if (!this.hasWorkInMemory && !this.owesTurn) this.anchor.release();
    this.isWorking = false;
    this.onChange(this);
  }

  private standTrial(): Promise<void> {
    return this.trials.hold(
      () => !this.context.isStopping,
      (stage) => this.takeTurn([], stage),
    );
  }

  /** Takes the parcels out of `parcels` as it finishes with them. */
  private async takeTurn(parcels: Parcel[], stage?: TrialStage): Promise<void> {
    const { context, errands, anchor } = this;
    const { mesh, observer } = context;
    const beganAt = observer ? mesh.clock.elapsed() : 0;
    if (parcels.some((parcel) => parcel.mustReload)) this.forget();

    let state: RunState;
    let turn: Turn;
    let conflicts = 0;
    for (; ; conflicts++) {
      state = this.state ??=
        (conflicts === 0 && this.assumeNew(parcels[0])) || (await RunState.load(context, this.workflowId));
      turn = new Turn(context, state, this.trials, stage);
      await turn.decide(parcels);
      if (await mesh.runs.commit(state.loaded, turn.draft, context.storeRetry)) break;
      this.forget();
    }

    observer?.committed(turn.draft, mesh.clock.elapsed() - beganAt, conflicts, turn.hasPaused);
    context.runtime.tracer?.committed(turn.draft, mesh.namespace, (run) => mesh.runs.readEvents(this.workflowId, run));
    if (turn.taken < parcels.length) this.waiting = parcels.splice(turn.taken).concat(this.waiting);
    if (state.work?.hooks?.unclaimed.size) await errands.stake(state);
    if (hasStreamWrites(turn.draft)) await writeDraftToStreams(context, turn.draft, (state.streamEnds ??= new Map()));
    this.publish(state, turn);
    for (const parcel of parcels) if (parcel.isErrand) parcel.release();
    // Settling removes the run's tasks, and with them what would bring back a result that came directly.
    if (state.loaded.head.unsettled && !parcels.some((parcel) => parcel.canAnchor())) await anchor.secure([]);
    errands.follow(state, turn, () => this.wake());
    await new Outbox(context, state, this.eager).send(turn);

    const run = openRun(state.loaded.head);
    const isHere = run?.taskQueue === context.taskQueue && !turn.isDelegated && state.work !== undefined;
    this.owesTurn = isHere && (activationDueAt(run) ?? Infinity) <= turn.draft.nowMs;
    this.awaitsTrial = turn.awaitsTrial;
    this.setTimer(isHere && !turn.hasPaused ? nextWakeUp(run, state.work!) : Infinity);
    if (turn.hasPaused || !isHere) this.state = run ? undefined : state;

    const letters = parcels.filter((parcel) => !parcel.isErrand);
    if (this.hasWorkInMemory || this.owesTurn) await anchor.secure(letters);
    else for (const parcel of letters) parcel.release();
    parcels.length = 0;
  }

  /** Most starts are for an unused id, and the commit will tell if this one is not. That saves a read. */
  private assumeNew(parcel: Parcel | undefined): RunState | undefined {
    if (parcel?.input.kind !== 'start' || parcel.isOld || (parcel.input.conflictPolicy ?? 'FAIL') !== 'FAIL')
      return undefined;
    return new RunState(this.context.mesh.runs.assumeAbsent(this.workflowId));
  }

  private publish(state: RunState, { draft, receipts, execution, emitted, hasPaused }: Turn): void {
    const { mesh, logger } = this.context;
    const { workflowId } = this;
    const { run } = draft.head;
    if (emitted) this.emit(emitted);
    announceDraft(mesh, draft);
    if (run && run.status !== 'RUNNING' && draft.events.length === 0 && !state.isResumed) {
      // An earlier owner may have died between closing the run and saying so.
      mesh.channels.watchers(workflowId).tell({ kind: 'closed', runId: run.runId });
    }
    for (const [{ replyTo }, receipt] of receipts) if (replyTo) mesh.channels.receipts(replyTo).tell(receipt);
    execution?.flushOutputs();
    // A clock that skips gets through thousands of tries a second, so there only the first is told.
    if (hasPaused && (mesh.clock.skippedMs === undefined || run!.paused!.attempts === 1)) {
      const { runId, workflowType, paused } = run!;
      const { message, stackTrace: stack } = paused!.failure;
      logger.warn(`The workflow is paused until its code can go on: ${message}`, {
        workflowId,
        runId,
        workflowType,
        stack,
      });
    }
  }

  private emit(events: Emitted[]): void {
    const { mesh, logger } = this.context;
    for (const event of events) {
      if (publishEvent(mesh.store, event)) continue;
      logger.warn('An event is too large for the NATS server.', { workflowId: this.workflowId, topic: event.topic });
    }
  }

  private async answerQueries(): Promise<void> {
    const [query, answer] = this.queries[0];
    if (this.state && this.state.loaded.revision < query.revision) this.forget();
    const state = (this.state ??= await RunState.load(this.context, this.workflowId));
    const run = openRun(state.loaded.head);
    // A query sees every signal that was acknowledged before it, so the code must have had its turn.
    const isBehind = run && state.work && (activationDueAt(run) ?? Infinity) <= this.context.mesh.clock.now();
    if (isBehind && !state.isResumed && !this.context.isStopping && this.context.hasWorkflow(run)) {
      this.owesTurn = true;
      return;
    }
    if (this.owesTurn && !this.context.isStopping && query.revision === state.loaded.revision) return;
    this.queries.shift();
    const result = await answerQuery(this.context, state, query);
    if (state.runaway) await this.takeTurn([]).finally(() => answer(result));
    else {
      if ('cause' in result && result.cause === 'run') this.forget();
      answer(result);
    }
  }

  private setTimer(atMs: number): void {
    if (atMs === this.timerAtMs) return;
    const { clock } = this.context.mesh;
    this.stopTimer?.();
    this.stopTimer = undefined;
    this.timerAtMs = atMs;
    if (atMs - clock.now() > NEAR_DEADLINE_MS) return;
    this.stopTimer = clock.at(atMs, () => {
      this.timerAtMs = Infinity;
      if (this.context.isStopping) return;
      this.owesTurn = true;
      this.wake();
    });
  }

  private forget(): void {
    this.state = undefined;
    this.anchor.distrust();
  }

  /** An input that can never be applied becomes a dead letter. After any other trouble, the inputs come again later. */
  private async recover(parcels: Parcel[], error: unknown): Promise<void> {
    const { context, workflowId } = this;
    const { mesh, taskQueue, logger } = context;
    const isCorrupt = error instanceof CorruptRecordError;
    const reason = messageOf(error);
    this.forget();
    this.owesTurn = this.awaitsTrial = false;
    for (const [, answer] of this.queries.splice(0))
      answer(isCorrupt ? { failure: { message: reason }, cause: 'run' } : { again: true });
    if (!context.isStopping) logger.error(`A turn of the workflow failed: ${reason}`, { workflowId, error });

    const bad = error instanceof BadInputError ? [error.parcel] : isCorrupt ? parcels : [];
    try {
      for (const { input } of bad) {
        if (input.kind === 'nudge' || input.kind === 'alarm') continue;
        const letter = {
          kind: 'input',
          taskQueue,
          workflowId,
          reason,
          atMs: mesh.clock.now(),
          key: '',
          body: encode({ input }),
        } as const;
        const name = mesh.random.token();
        await withRetries(context.storeRetry, () => mesh.deadLetters.file(name, letter));
      }
      for (const parcel of bad) parcel.release();
      if (error instanceof BadInputError)
        this.waiting = parcels.filter((parcel) => parcel !== error.parcel).concat(this.waiting);
      if (bad.length > 0) return;
    } catch {
      // The node is stopping, and the next owner will come to the same end.
    }
    const delayMs = context.isStopping ? 0 : FAILED_TURN_WAIT_MS;
    for (const parcel of parcels) parcel.handBack(delayMs);
    this.anchor.handBack(delayMs);
  }
}
