import { prepareRequest } from '../../access/feature-access';
import type { Coroutine } from '../../base/coroutine';
import type { Command, RunEvent } from '../../engine/events';
import { isRequest, type Request } from '../../engine/inputs';
import type { Answers, CodeDeferred, CodeFailure, Question } from '../../engine/questions';
import { BadInputError, type Decision, step } from '../../engine/step';
import type { QuarantineStage } from '../../engine/turn';
import { GiveWayError, RunawayError } from '../../sandbox/execution/budget';
import type { Execution } from '../../sandbox/execution/execution';
import { RerunError } from '../../sandbox/execution/module-state';
import { isDamage } from '../../storage/records';
import { withRetries } from '../../storage/retries';
import { removeExpiredRun } from './clean-up';
import type { CodeTime } from './code-time';
import type { ActorContext } from './context';
import type { LoadedRun, Replayed } from './loaded-run';
import { prepareMigration } from './migration';
import type { PendingInput } from './pending-input';

/** After a replay this long, another writer has quite likely committed meanwhile. */
const SLOW_REPLAY_MS = 100;
const HOST_PROBE_TIMEOUT_MS = 1_000;

/** Runs the engine's step once, and does the I/O that it needs: before it, and to answer its questions. */
export class StepRunner {
  /** The code that the step ran, whose logs wait for the commit. */
  execution: Execution | undefined;
  /** Set if the step was given up because the head changed during a slow replay. The next try can use that replay. */
  replayed: Replayed | undefined;
  /** The code was aborted to let other runs go first, so what is held of it in memory is of no more use. */
  hasAborted = false;
  private mustRerun = false;
  /** For each migration among the inputs, how many events fit the other code. */
  private replayedCounts: Map<Request, number> | undefined;

  constructor(
    private readonly context: ActorContext,
    private readonly state: LoadedRun,
    private readonly time: CodeTime,
  ) {}

  /** Returns undefined if the state has turned out to be stale, or the code must be replayed from its start. */
  *run(inputs: PendingInput[], stage?: QuarantineStage): Coroutine<Decision<PendingInput> | undefined> {
    const { context, state } = this;
    for (const pending of inputs) {
      const reading = this.beforeStep(pending);
      if (reading) yield reading;
      const { input } = pending;
      if (input.kind === 'migrate' && !state.receipts.find(input))
        (this.replayedCounts ??= new Map()).set(input, yield prepareMigration(context, state, input));
    }
    const stepping = step(state, inputs, context.mesh.environment(context.features), context, stage);
    let next = stepping.next();
    while (!next.done) {
      const question = next.value;
      let answer: unknown;
      if (question.kind !== 'activate') answer = this.answer(question);
      else {
        try {
          answer = this.toActivation(yield this.execution!.activate(question.activated));
        } catch (error) {
          answer = this.toCodeFailure(error);
        }
      }
      if (answer instanceof Promise) answer = yield answer;
      if (this.replayed || this.mustRerun) return undefined;
      next = stepping.next(answer);
    }
    return next.value;
  }

  private beforeStep(pending: PendingInput): Promise<void> | undefined {
    const { mesh, storeRetry, features } = this.context;
    const { receipts } = this.state.record;
    const { input } = pending;
    if (input.kind === 'nudge' && input.serverAtMs) mesh.inboxes.noteServerTime(input.serverAtMs);
    // The commit removes the run from the head, so its other records must be removed first.
    if (input.kind === 'expire') return withRetries(storeRetry, () => removeExpiredRun(mesh, features, input));
    if (!isRequest(input) || !receipts.mustLoadFor(input)) return undefined;
    return withRetries(storeRetry, () => receipts.loadFor(input)).catch((error: unknown) => {
      throw isDamage(error) ? new BadInputError(pending, error) : error;
    });
  }

  /** Gives the answer, or a promise of it. */
  private answer(question: Exclude<Question, { kind: 'activate' }>): unknown {
    const { context, state } = this;
    switch (question.kind) {
      case 'catchUp':
        if (!this.time.mayBegin(state.head.run!.workflowType)) return { isDeferred: true } satisfies CodeDeferred;
        return state.execution || state.unseen.length === 0
          ? this.giveNews(question.events)
          : this.replay(question.events);
      case 'prepare':
        if (question.request.kind === 'migrate') return this.replayedCounts!.get(question.request);
        return prepareRequest(context.features, context.runtime.converter, state.head, question.request);
      case 'isNodeGone':
        return context.quarantine.isNodeGone(question.mark);
      case 'isHostedElsewhere': {
        const hosts = context.mesh.channels.workflowHost(context.taskQueue, question.workflowType);
        return hosts.ask({ ping: true }, HOST_PROBE_TIMEOUT_MS).then((pong) => typeof pong !== 'string');
      }
    }
  }

  /** Code that has seen only stored events is still of use if this commit cannot be made, so those go first. */
  private async replay(newEvents: RunEvent[]): Promise<Answers['catchUp'] | undefined> {
    const { context, state } = this;
    const { mesh, storeRetry } = context;
    const eventCount = state.unseen.length;
    const beganAt = mesh.clock.elapsed();
    let execution: Execution;
    try {
      execution = await state.catchUp(context, [], this.time);
    } catch (error) {
      return this.toCodeFailure(error);
    }
    if (mesh.clock.elapsed() - beganAt > SLOW_REPLAY_MS) {
      const { revision } = await withRetries(storeRetry, () => mesh.runs.load(state.head.workflowId));
      if (revision > state.record.revision)
        return void (this.replayed = { run: state.head.run!, execution, eventCount });
    }
    return this.giveNews(newEvents);
  }

  private giveNews(events: RunEvent[]): Answers['catchUp'] | Promise<Answers['catchUp']> {
    try {
      const execution = this.state.catchUp(this.context, events, this.time);
      return execution instanceof Promise ? this.whenReady(execution) : this.noteReady(execution);
    } catch (error) {
      return this.toCodeFailure(error);
    }
  }

  private whenReady(execution: Promise<Execution>): Promise<Answers['catchUp']> {
    return execution.then(
      (ready) => this.noteReady(ready),
      (error: unknown) => this.toCodeFailure(error),
    );
  }

  private noteReady(execution: Execution): Answers['catchUp'] {
    this.execution = execution;
    return { nowMs: this.context.mesh.clock.now() };
  }

  private toActivation(commands: Command[]): Answers['activate'] | Promise<Answers['activate']> {
    const { converter } = this.context.runtime;
    const byproducts = this.execution!.takeByproducts();
    const activation = byproducts ? { commands, ...byproducts } : { commands };
    return converter.hasCodecs ? converter.encode(activation).catch((error) => this.toCodeFailure(error)) : activation;
  }

  private async toCodeFailure(error: unknown): Promise<CodeFailure | CodeDeferred> {
    if (error instanceof RerunError) this.mustRerun = true;
    this.hasAborted = error instanceof GiveWayError;
    if (this.hasAborted) return { isDeferred: true };
    return { failure: await this.state.toFailure(this.context, error), isRunaway: error instanceof RunawayError };
  }
}
