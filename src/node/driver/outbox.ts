import type { EventOf, RunEvent } from '../../engine/events';
import { openRun, queuesOf, type Run } from '../../engine/head';
import { type SessionLane, sessionLane } from '../../features/sessions/request';
import { queueOf, taskOf } from '../../engine/task';
import { inParallel } from '../../base/parallel';
import { withRetries } from '../../storage/retries';
import { DEFAULT_LANE, type TaskLane } from '../../storage/tasks';
import { announce } from '../../access/announce';
import type { ActorContext } from './context';
import type { EagerTasks } from './eager-tasks';
import type { RunState } from './run-state';
import type { Turn } from './turn';

const SENDS_IN_FLIGHT = 256;
/** With this many activities open, a run's further tasks take the bulk lane. */
const BULK_FROM = 100;

/** It is told how often it has failed, since a failed send may have been stored all the same. */
type Send = (failures: number) => Promise<unknown>;

/** Sends what a commit has decided. All of it can be derived from the journal, and is harmless to send twice. */
export class Outbox {
  private readonly sends: Send[] = [];
  private readonly workflowId: string;
  private lastOffer: Promise<void> | undefined;
  private lanesUsed: Map<string, [taskQueue: string, lane: TaskLane | SessionLane]> | undefined;

  constructor(
    private readonly context: ActorContext,
    private readonly state: RunState,
    private readonly eager: EagerTasks,
  ) {
    this.workflowId = state.loaded.head.workflowId;
  }

  async send(turn: Turn): Promise<void> {
    const { state, context, workflowId } = this;
    const { mesh, storeRetry } = context;
    const run = openRun(state.loaded.head);
    for (const { taskQueue = context.taskQueue, runId, seq } of turn.ended) {
      await withRetries(storeRetry, () => mesh.tasks.removeRecords(taskQueue, runId, seq));
    }
    if (!run || turn.isDelegated) return;
    if (run.taskQueue !== context.taskQueue) {
      return withRetries(storeRetry, () => mesh.inboxes.post(run.taskQueue, { input: { kind: 'nudge', workflowId } }));
    }

    if (state.work) this.addWork(run, turn);
    if (this.lastOffer) await this.lastOffer;
    // An earlier owner may have died between pausing the run and listing it.
    const mayBeUnlisted = turn.hasPaused || (run.paused && state.sentAlarmAtMs === undefined);
    if (mayBeUnlisted) this.sends.push(() => mesh.pausedRuns.add(run.taskQueue, { workflowId, runId: run.runId }));
    const atMs = run.alarms?.[0];
    if (atMs !== undefined && atMs !== state.sentAlarmAtMs) {
      this.sends.push(() =>
        mesh.inboxes.postAt(run.taskQueue, atMs, { kind: 'alarm', workflowId, runId: run.runId, atMs }),
      );
    }

    if (this.sends.length === 1) await withRetries(storeRetry, this.sends[0]);
    else if (this.sends.length > 1)
      await inParallel(this.sends, SENDS_IN_FLIGHT, (send) => withRetries(storeRetry, send));
    this.announceLanes();
    if (state.unsent.length > 0) state.unsent = [];
    state.sentCount = this.eager.limitSent(run.runId, state.work, run.eventCount);
    state.sentAlarmAtMs = atMs;
  }

  private addWork(run: Run, { draft, dropped }: Turn): void {
    const { unsent, work } = this.state;
    announce(this.context.mesh, this.workflowId, run, unsent);
    this.addEvents(run, unsent, true);
    this.addEvents(run, draft.events, false);
    for (const seq of dropped) {
      const scheduled = work!.activities.get(seq)?.scheduled;
      if (scheduled && !scheduled.settings.local) this.addTask(run, scheduled, 0, 'forced');
    }
  }

  private addEvents(run: Run, events: RunEvent[], again: boolean): void {
    const { activities } = this.state.work!;
    let openBefore = activities.size;
    for (const event of events) if (event.type === 'activityScheduled' && activities.has(event.seq)) openBefore--;

    for (const event of events) {
      if (event.type === 'activityScheduled') {
        if (event.settings.local || !activities.has(event.seq)) continue;
        const position = openBefore++;
        if (event.eager && !again) this.offer(run, event, position, run.eventCount - events.length);
        else this.addTask(run, event, position, again ? 'again' : 'first');
      } else if (event.type === 'activityCancelRequested') {
        if (!activities.has(event.seq)) this.addRemoval(run, event.seq, true);
      } else if (event.type === 'activityClosed' && event.leaves) {
        this.addRemoval(run, event.seq, event.leaves === 'task');
      }
    }
  }

  /** Commits are answered in bursts, which can fill the slots for an instant, so it asks again a moment later. */
  private offer(run: Run, scheduled: EventOf<'activityScheduled'>, position: number, firstEvent: number): void {
    const task = taskOf(this.workflowId, run, scheduled);
    if (this.eager.offer(task, firstEvent)) return;
    this.lastOffer = new Promise((resolve) =>
      this.context.mesh.clock.defer(() => {
        if (!this.eager.offer(task, firstEvent)) this.addTask(run, scheduled, position, 'first');
        resolve();
      }),
    );
  }

  private addTask(
    run: Run,
    scheduled: EventOf<'activityScheduled'>,
    position: number,
    how: 'first' | 'again' | 'forced',
  ): void {
    const task = taskOf(this.workflowId, run, scheduled);
    if (scheduled.eager && how === 'again') task.mayHaveBegun = true;
    const priority = scheduled.settings.priority ?? this.state.work!.started.spec.priority;
    const shared = (priority?.toString() ?? (position >= BULK_FROM ? 'bulk' : DEFAULT_LANE)) as TaskLane;
    const lane = task.settings.session ? sessionLane(task.settings.session) : shared;
    if (lane !== DEFAULT_LANE) (this.lanesUsed ??= new Map()).set(`${lane} ${queueOf(task)}`, [queueOf(task), lane]);
    this.sends.push((failures) => {
      if (how !== 'first' || failures > 0) task.resent = true;
      return this.context.mesh.tasks.send(task, lane, how === 'forced');
    });
  }

  private addRemoval(run: Run, seq: number, withTask: boolean): void {
    const { tasks } = this.context.mesh;
    for (const taskQueue of queuesOf(run)) {
      this.sends.push(async () => {
        if (withTask) await tasks.removeTasks(taskQueue, run.runId, seq);
        await tasks.removeRecords(taskQueue, run.runId, seq);
      });
    }
  }

  /** Workers wait only on the default lane, and look at the others now and then, or when told. */
  private announceLanes(): void {
    for (const [taskQueue, lane] of this.lanesUsed?.values() ?? []) {
      this.context.mesh.channels.workers(taskQueue).tell({ kind: 'lane', lane });
    }
  }
}
