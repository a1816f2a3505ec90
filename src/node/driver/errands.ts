import { delay } from '../../base/clock';
import type { ActivityOutcome, EventOf, RunEvent } from '../../engine/events';
import { type Head, openRun, type Run } from '../../engine/head';
import type { HookRequest, OpenHook } from '../../features/hooks/state';
import type { Input } from '../../engine/inputs';
import type { OpenActivity, OpenWork } from '../../engine/open-work';
import { lostWorkerFailure, taskOf } from '../../engine/task';
import { Gate, Sequencer } from '../../base/parallel';
import type { ActorContext } from './context';
import { eraseChain } from './erasure';
import { claimHook, type HookOwner, sendHookRequest, stakeHooks } from '../../features/hooks/claims';
import { inspectActivity } from '../../access/inspection';
import type { Parcel } from './pending-input';
import { type Asker, sendExternal, startChild } from './relations';
import type { RunState } from './run-state';
import { isTaken } from '../../access/sender';
import { cleanUpRun } from './clean-up';
import type { Turn } from './turn';

const ERRANDS_AT_ONCE = 128;
const FAILED_ERRAND_WAIT_MS = 5_000;
const DELEGATION_TIMEOUT_MS = 5_000;

type Report = (input: Input) => Promise<void>;

/**
 * What an actor does for its run between turns, in its own process: local activities, requests to other runs,
 * and settling. Each errand ends in an input. A crash loses them, so the actor keeps an anchor while any is out,
 * and the next owner finds them again in the journal.
 */
export class Errands {
  private readonly running = new Set<string>();
  /** Local activities are waited for at shutdown; the rest are simply left to the next owner. */
  private localCount = 0;
  private gate: Gate | undefined;
  private byTarget: Sequencer | undefined;
  private settling: Promise<unknown> | undefined;
  private delegations = 0;

  constructor(
    private readonly context: ActorContext,
    private readonly workflowId: string,
    private readonly deliver: (parcel: Parcel) => void,
  ) {}

  get areOut(): boolean {
    return this.running.size > 0 || this.delegations > 0;
  }

  get haveLocalActivities(): boolean {
    return this.localCount > 0;
  }

  /** Comes between a commit and all else that follows from it. */
  async stake(state: RunState): Promise<void> {
    const run = openRun(state.loaded.head);
    const hooks = [...state.work!.hooks!.unclaimed].filter((hook) => run && !this.running.has(claimKey(run, hook)));
    if (hooks.length > 0) await stakeHooks(this.hookOwner(run!), hooks, state.loaded.revision);
  }

  /** Starts what a commit asks for and, after a load, whatever else is open. */
  follow(state: RunState, { draft, isDelegated }: Turn, onIdle: () => void): void {
    const { head } = state.loaded;
    for (const runId of head.unsettled ?? []) this.settle(state, runId, draft.events.length === 0);
    if (head.deleted) this.erase(head);
    const run = openRun(head);
    const { work } = state;
    if (!run || !work || run.taskQueue !== this.context.taskQueue) return;
    if (isDelegated) return void this.delegate(run).then(onIdle);

    for (const seq of draft.localStarts) {
      const activity = work.activities.get(seq);
      if (activity) this.runLocal(run, activity);
    }
    for (const activity of draft.suspects)
      if (work.activities.has(activity.scheduled.seq)) this.inspect(run, activity, 'deadline');
    if (work.hooks) this.followHooks(state, run, draft.events);
    if (!state.isResumed) return this.resume(state, run, work);
    for (const event of draft.events) {
      // A reset run's events include requests that were answered long ago.
      if (event.type === 'childRequested' && work.children.get(event.seq)?.started === false) this.ask(run, event);
      if (event.type === 'externalRequested' && work.externals.has(event.seq)) this.ask(run, event);
      const cancelled = event.type === 'activityCancelRequested' && work.activities.get(event.seq);
      if (cancelled && !cancelled.scheduled.settings.local) this.inspect(run, cancelled, 'cancel');
    }
  }

  private resume(state: RunState, run: Run, work: OpenWork): void {
    state.isResumed = true;
    for (const activity of work.activities.values()) {
      if (activity.scheduled.settings.local) this.watchLocal(run, activity);
      else if (activity.cancelRequested) this.inspect(run, activity, 'cancel');
    }
    for (const child of work.children.values()) if (!child.started) this.ask(run, child.requested);
    for (const request of work.externals.values()) this.ask(run, request);
  }

  private followHooks({ work, loaded, isResumed }: RunState, run: Run, events: RunEvent[]): void {
    const { requests, unclaimed } = work!.hooks!;
    const owner = this.hookOwner(run);
    const send = (request: HookRequest): void =>
      this.inOrder(`hook.${run.runId}.${request.seq}`, `\0${request.token}`, () =>
        this.limited(() => sendHookRequest(owner, request)),
      );
    if (!isResumed) requests.forEach(send);
    for (const event of isResumed ? events : []) {
      if (event.type.startsWith('hook') && 'seq' in event && requests.has(event.seq!)) send(requests.get(event.seq!)!);
    }
    // A claim may wait for another run's release, so it takes no place at the gate.
    const { revision } = loaded;
    for (const hook of unclaimed) {
      this.inOrder(claimKey(run, hook), `\0${hook.spec.token}`, () => claimHook(owner, hook, revision));
    }
  }

  private hookOwner(run: Run): HookOwner {
    const { mesh, sender, storeRetry } = this.context;
    return { mesh, sender, storeRetry, workflowId: this.workflowId, run };
  }

  private runLocal(run: Run, { scheduled }: OpenActivity): void {
    const { workflowId } = this;
    const { runId } = run;
    const { seq } = scheduled;
    const { attempt = 1, lost } = run.localAttempts?.[seq] ?? {};
    this.start(`local.${runId}.${seq}.${attempt}`, (report) => {
      this.localCount++;
      return this.context.runLocalActivity(
        taskOf(workflowId, run, scheduled),
        attempt,
        (outcome, streamed) => {
          this.localCount--;
          const id = { workflowId, runId, seq, attempt };
          return report(outcome ? { kind: 'activity', outcome, streamed, ...id } : { kind: 'activityReturned', ...id });
        },
        lost,
      );
    });
  }

  /** An attempt that an earlier owner was allowed to begin counts as made, once that owner is no longer running it. */
  private watchLocal(run: Run, { scheduled }: OpenActivity): void {
    const { workflowId, context } = this;
    const { runId } = run;
    const { seq } = scheduled;
    const { attempt = 1, retryAtMs } = run.localAttempts?.[seq] ?? {};
    if (retryAtMs !== undefined || this.running.has(`local.${runId}.${seq}.${attempt}`)) return;
    this.start(`watch.${runId}.${seq}.${attempt}`, async (report) => {
      while (await context.mesh.isRunning(run.taskQueue, { runId, seq })) {
        if (context.isStopping) return;
        await delay(context.mesh.clock, 250);
      }
      const outcome: ActivityOutcome = {
        failure: lostWorkerFailure(taskOf(workflowId, run, scheduled)),
        retryState: 'IN_PROGRESS',
      };
      await report({ kind: 'activity', workflowId, runId, seq, attempt, outcome, lost: true });
    });
  }

  private inspect(run: Run, { scheduled }: OpenActivity, why: 'deadline' | 'cancel'): void {
    const { mesh, storeRetry } = this.context;
    const task = taskOf(this.workflowId, run, scheduled);
    this.start(`${why}.${run.runId}.${task.seq}`, async (report) =>
      report(await this.limited(() => inspectActivity(mesh, task, why === 'cancel', storeRetry))),
    );
  }

  private ask(run: Run, event: EventOf<'childRequested' | 'externalRequested'>): void {
    const { sender, storeRetry } = this.context;
    const asker: Asker = { sender, storeRetry, workflowId: this.workflowId, run };
    const isChild = event.type === 'childRequested';
    this.inOrder(`${event.type}.${run.runId}.${event.seq}`, isChild ? event.workflowId : event.target.workflowId, () =>
      this.limited(() => (isChild ? startChild(asker, event) : sendExternal(asker, event))),
    );
  }

  /** Requests to one target go one at a time, and after those of the run before this one: that keeps their order. */
  private inOrder(key: string, target: string, send: () => Promise<Input>): void {
    const { settling } = this;
    this.start(key, async (report) => {
      const input = await (this.byTarget ??= new Sequencer()).run(target, async () => {
        await settling;
        await this.haltIfStopping();
        return send();
      });
      await report(input);
    });
  }

  private settle(state: RunState, runId: string, isRepeat: boolean): void {
    const { mesh, sender, storeRetry } = this.context;
    const { workflowId } = this;
    this.start(`settle.${runId}`, async (report) => {
      const settled = cleanUpRun(mesh, sender, storeRetry, state.loaded.head, runId, this.settling, isRepeat);
      const settling = (this.settling = settled.catch(() => this.haltIfStopping()));
      await settled;
      if (this.settling === settling) this.settling = undefined;
      await report({ kind: 'settled', workflowId, runId });
    });
  }

  /** Not before settling has done with the chain's records. */
  private erase(head: Head): void {
    const { mesh, storeRetry } = this.context;
    for (const deleted of head.deleted!) {
      const { runId } = deleted;
      if ([runId, ...(deleted.awaits ?? [])].some((awaited) => head.unsettled?.includes(awaited))) continue;
      const snapshot = { ...head };
      this.start(`erase.${runId}`, async (report) => {
        await eraseChain(mesh, storeRetry, snapshot, deleted);
        await report({ kind: 'erased', workflowId: this.workflowId, runId });
      });
    }
  }

  /** The other node answers when it needs no anchor. It has no inbox letter of its own, so this actor's serves. */
  private async delegate(run: Run): Promise<void> {
    const { context, workflowId } = this;
    this.delegations++;
    const host = context.mesh.channels.workflowHost(run.taskQueue, run.workflowType);
    const input = { kind: 'nudge', workflowId, retry: true, serverAtMs: context.mesh.inboxes.serverAtMs } as const;
    const answer = await host.ask({ input, anchored: true }, DELEGATION_TIMEOUT_MS);
    if (!isTaken(answer) && answer !== 'timeout') await delay(context.mesh.clock, 250);
    const doubt = answer === 'timeout' || undefined;
    if (!isTaken(answer)) this.start('delegate', (report) => report({ kind: 'nudge', workflowId, doubt }));
    this.delegations--;
  }

  /** A stopping node gives up on requests that fail, so one that went on after them could overtake them. */
  private haltIfStopping(): Promise<never> | undefined {
    return this.context.isStopping ? new Promise(() => {}) : undefined;
  }

  private limited<T>(work: () => Promise<T>): Promise<T> {
    return (this.gate ??= new Gate(ERRANDS_AT_ONCE)).run(work);
  }

  /** An errand is out until its input is committed, so that a load in between does not start it again. */
  private start(key: string, errand: (report: Report) => Promise<void>): void {
    if (this.running.has(key)) return;
    this.running.add(key);
    const report = (input: Input, mustReload?: true): Promise<void> =>
      new Promise((resolve) => {
        const release = (): void => {
          this.running.delete(key);
          resolve();
        };
        this.deliver({ input, isErrand: true, mustReload, canAnchor: () => false, release, handBack: release });
      });
    errand(report).catch(async (error: unknown) => {
      const { logger, mesh, isStopping } = this.context;
      if (isStopping) return;
      logger.error('A step of a workflow failed in the engine, and will be tried again.', {
        workflowId: this.workflowId,
        key,
        error,
      });
      await delay(mesh.clock, FAILED_ERRAND_WAIT_MS);
      await report({ kind: 'nudge', workflowId: this.workflowId }, true);
    });
  }
}

function claimKey(run: Run, { tenure, isOpenedHere }: OpenHook): string {
  return `claim.${run.runId}.${tenure}.${isOpenedHere}`;
}
