import { nextSerial } from '../../base/churn-map';
import type { Cancel } from '../../base/clock';
import { type Coroutine, startCoroutine, toPromise } from '../../base/coroutine';
import { messageOf } from '../../base/show';
import { activationDueAt, openRun, weightOf } from '../../engine/head';
import { BadInputError, type Decision } from '../../engine/step';
import type { Query, QueryAnswer } from '../../storage/channels';
import { CorruptRecordError, encode } from '../../storage/records';
import { withRetries } from '../../storage/retries';
import type { ActorContext } from './context';
import { Driver } from './driver';
import { LoadedRun } from './loaded-run';
import type { PendingInput } from './pending-input';
import { answerQuery } from './queries';

const MAX_INPUTS_PER_TURN = 1_000;
/** While the code waits for its time, further queries are told to come again. */
const MAX_DEFERRED_QUERIES = 100;
/** The same, while a turn waits for anything else, such as a store that is down. */
const MAX_QUERIES = 1_000;
const FAILED_TURN_WAIT_MS = 5_000;
/** Nearer deadlines are also kept in memory, since the server's alarms can be a quarter of a second late. */
const NEAR_DEADLINE_MS = 60_000;

/** Queues the inputs and queries of one workflow id, and has its driver take them, one turn at a time. */
export class Actor {
  /** Tells this actor from an earlier or later one of its workflow id. */
  readonly serial = nextSerial();
  isWorking = false;
  private readonly driver: Driver;
  private waiting: PendingInput[] = [];
  private readonly queries: [Query, (answer: QueryAnswer) => void][] = [];
  /** The code has news, or a deadline is due, although no input has come. */
  private owesTurn = false;
  private awaitsQuarantine = false;
  private isDeferred = false;
  private stopTimer: Cancel | undefined;
  private timerAtMs = Infinity;

  constructor(
    private readonly context: ActorContext,
    readonly workflowId: string,
    private readonly onChange: (actor: Actor) => void,
  ) {
    this.driver = new Driver(context, workflowId, this);
  }

  /** Whether dropping the actor would cost no more than a replay. */
  get isIdle(): boolean {
    const { hasWorkInMemory, reminder, codeTime } = this.driver;
    return !this.isWorking && !hasWorkInMemory && !reminder.isHeld && !codeTime.isQueued;
  }

  /** Whether a shutdown can go on without waiting for the actor. */
  get isAtRest(): boolean {
    return !this.isWorking && this.driver.background.localActivities === 0;
  }

  /** Roughly what keeping the actor costs in bytes, or 0 if it holds nothing worth keeping. */
  get weight(): number {
    const { state } = this.driver;
    const run = state?.work && openRun(state.head);
    return run ? weightOf(run) : 0;
  }

  deliver(pending: PendingInput): void {
    if (!this.driver.reminder.claim(pending)) this.waiting.push(pending);
    this.wake();
  }

  query(query: Query, answer: (answer: QueryAnswer) => void): void {
    const most = this.driver.codeTime.isQueued ? MAX_DEFERRED_QUERIES : MAX_QUERIES;
    if (this.queries.length >= most) return answer({ again: true });
    this.queries.push([query, answer]);
    this.wake();
  }

  wake(): void {
    if (this.isWorking) return;
    this.isWorking = true;
    this.onChange(this);
    startCoroutine(this.work());
  }

  /** Drops the run's journal and code, if that is safe, while its background work goes on. Only between turns. */
  shrink(): void {
    if (this.driver.mayForget) this.driver.forget();
  }

  /** The reminder, if there is one, takes the unfinished work to the next owner. */
  dispose(): void {
    this.setTimer(Infinity);
    this.driver.reminder.nak();
    this.driver.codeTime.withdraw();
    for (const [, answer] of this.queries.splice(0)) answer({ again: true });
  }

  /** Inputs are stored even while the code waits for its time, so that a runaway can be terminated. */
  private get needsTurn(): boolean {
    return this.waiting.length > 0 || (this.owesTurn && !this.context.isStopping && !this.driver.codeTime.isQueued);
  }

  /** A query must see the signals that a deferred turn has acknowledged. */
  private get canAnswerQuery(): boolean {
    return this.queries.length > 0 && !this.isDeferred && !this.driver.codeTime.isQueued;
  }

  private *work(): Coroutine<void> {
    const { context, driver } = this;
    context.heavyQueue.noteWorkBegun();
    while (this.needsTurn || this.canAnswerQuery) {
      const { needsTurn } = this;
      let inputs = this.waiting.splice(0, MAX_INPUTS_PER_TURN);
      try {
        if (needsTurn) this.follow(yield* driver.takeTurn(inputs), inputs);
        inputs = [];
        if (this.awaitsQuarantine && !context.isStopping) yield this.runInQuarantine();
        if (this.canAnswerQuery) yield this.answerQuery();
      } catch (error) {
        yield this.recover(inputs, error);
      }
      driver.journalShare.release();
      driver.codeTime.endTurn();
    }
    context.heavyQueue.noteWorkEnded();
    if (context.isStopping || (!this.owesTurn && this.queries.length === 0)) driver.codeTime.withdraw();
    if (!driver.hasWorkInMemory && !this.owesTurn) driver.reminder.ack();
    this.isWorking = false;
    this.onChange(this);
  }

  /** Notes what a turn has left to do. */
  private follow(decision: Decision<PendingInput>, inputs: PendingInput[] = []): void {
    if (decision.acks.length < inputs.length) this.waiting = inputs.slice(decision.acks.length).concat(this.waiting);
    this.owesTurn = decision.owesTurn;
    this.awaitsQuarantine = decision.awaitsQuarantine;
    this.isDeferred = decision.isDeferred;
    this.setTimer(decision.wakeAtMs);
  }

  private runInQuarantine(): Promise<void> {
    // The run that has the quarantine may need a share, and would wait for this one.
    this.driver.journalShare.release();
    return this.context.quarantine.run(
      () => !this.context.isStopping,
      async (stage) => this.follow(await toPromise(this.driver.takeTurn([], stage))),
    );
  }

  private async answerQuery(): Promise<void> {
    const { context, driver } = this;
    const [query, answer] = this.queries[0];
    if (driver.state && driver.state.record.revision < query.revision) driver.forget();
    const state = (driver.state ??= await LoadedRun.load(context, this.workflowId, driver.journalShare));
    const run = openRun(state.head);
    // A query sees every signal that was acknowledged before it, so the code must have had its turn.
    const isBehind = run && state.work && (activationDueAt(run) ?? Infinity) <= context.mesh.clock.now();
    if (isBehind && !state.isResumed && !context.isStopping && context.hasWorkflow(run)) {
      this.owesTurn = true;
      return;
    }
    if (this.owesTurn && !context.isStopping && query.revision === state.record.revision) return;
    const result = await answerQuery(context, state, query, driver);
    if (!result) return;
    this.queries.shift();
    try {
      if (state.runaway) this.follow(await toPromise(driver.takeTurn([])));
      else if (state.execution?.mustRerun || ('cause' in result && result.cause === 'run')) driver.forget();
    } finally {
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

  /** An input that can never be applied becomes a dead letter. After any other failure, the inputs come again later. */
  private async recover(inputs: PendingInput[], error: unknown): Promise<void> {
    const { context, workflowId, driver } = this;
    const isCorrupt = error instanceof CorruptRecordError;
    const reason = messageOf(error);
    const { owesTurn } = this;
    driver.forget();
    this.owesTurn = this.awaitsQuarantine = this.isDeferred = false;
    for (const [, answer] of this.queries.splice(0))
      answer(isCorrupt ? { failure: { message: reason }, cause: 'run' } : { again: true });
    if (!context.isStopping) context.logger.error(`A turn of the workflow failed: ${reason}`, { workflowId, error });

    const isBad = (pending: PendingInput): boolean =>
      error instanceof BadInputError ? pending === error.source : isCorrupt;
    const bad = inputs.filter(isBad);
    if (bad.length > 0 && (await this.fileDeadLetters(bad, reason))) {
      for (const pending of bad) pending.ack();
      this.waiting = inputs.filter((pending) => !isBad(pending)).concat(this.waiting);
      // Deferred code has no alarm, and its reminder is acknowledged unless a turn is still owed.
      this.owesTurn ||= owesTurn;
      return;
    }
    const delayMs = context.isStopping ? 0 : FAILED_TURN_WAIT_MS;
    for (const pending of inputs) pending.nak(delayMs);
    driver.reminder.nak(delayMs);
  }

  /**
   * Resolves to false if the node gave up because it is stopping. The next owner then meets the same failure, and files
   * the dead letters.
   */
  private async fileDeadLetters(inputs: PendingInput[], reason: string): Promise<boolean> {
    const { mesh, taskQueue, storeRetry } = this.context;
    try {
      for (const { input } of inputs) {
        if (input.kind === 'nudge' || input.kind === 'alarm') continue;
        const { workflowId } = input;
        const body = encode({ input });
        const letter = { kind: 'input', taskQueue, workflowId, reason, atMs: mesh.clock.now(), key: '', body } as const;
        const name = mesh.random.token();
        await withRetries(storeRetry, () => mesh.deadLetters.file(name, letter));
      }
      return true;
    } catch {
      return false;
    }
  }
}
