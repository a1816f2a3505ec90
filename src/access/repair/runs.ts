import { inParallel } from '../../base/parallel';
import type { EventOf, RunOutcome } from '../../engine/events';
import { NewerFormatError } from '../../engine/format';
import { activationDueAt, type Head, openRun, queuesOf, type Run } from '../../engine/head';
import type { Input } from '../../engine/inputs';
import { laneOf, type PrivateLane, type TaskLane } from '../../engine/lanes';
import type { OpenWork } from '../../engine/open-work';
import { foldJournal } from '../../engine/run-state';
import { queueOf, type Task, taskOf } from '../../engine/task';
import { asDamage } from '../../storage/journals';
import type { Mesh } from '../../storage/mesh';
import { idToken } from '../../storage/names';
import { scanAll } from '../../storage/scan';
import { StoreError } from '../../storage/store';
import { findLastRun } from '../children';
import { applyWithoutOwner } from '../ownerless';
import { type Finding, type RepairProblem, tags } from './findings';
import type { Search } from './search';

const READS_AT_ONCE = 16;
const CHILD_IS_GONE: RunOutcome = { status: 'TERMINATED', reason: 'A repair found no record of this child workflow' };

type RunAddress = Pick<Run, 'runId' | 'taskQueue'>;

/** Finds what a workflow id waits for that will never come. It only reads: each finding carries its own fix. */
export class RunExaminer {
  private readonly mesh: Mesh;
  private readonly workflowId: string;
  private readonly findings: Finding[] = [];

  constructor(
    private readonly search: Search,
    private readonly head: Head,
    private readonly revision: number,
  ) {
    this.mesh = search.mesh;
    this.workflowId = head.workflowId;
  }

  async examine(): Promise<Finding[]> {
    const { head } = this;
    const { run } = head;
    for (const { runId, taskQueues } of head.deleted ?? []) {
      this.needsTurn('settling', { runId, taskQueue: taskQueues[0] }, 'A deleted run has not been removed');
    }
    if (!run) return this.findings;
    if (head.unsettled) this.needsTurn('settling', run, 'A closed run has duties left');
    try {
      // A run that another has replaced is archived only by the next commit, which may be a long time coming.
      for (const closed of [...(head.retired ?? []), ...(openRun(head) ? [] : [run])]) {
        if (head.unsettled?.includes(closed.runId)) continue;
        this.findings.push(...(await examineExpiry(this.mesh, this.workflowId, closed)));
      }
      if (openRun(head)) await this.examineOpen(run);
    } catch (error) {
      this.noteDamage(run, error);
    }
    return this.findings;
  }

  private async examineOpen(run: Run): Promise<void> {
    const { mesh, workflowId, search, revision } = this;
    const { features } = search;
    const events = await mesh.runs.readEvents(workflowId, run);
    const work = asDamage(run, () => foldJournal(run, events, features));
    const owed = owedWork(run, work) ?? features.map((feature) => feature.owedWork?.(work)).find(Boolean);
    if (run.paused && search.retryPaused && !run.operatorPause) {
      const fix = (): Promise<void> => this.post(run, { kind: 'nudge', workflowId, retry: 'always' });
      this.add('paused', run, run.paused.failure.message, { fix });
    } else if (owed) this.needsTurn('turn', run, owed);
    await this.examineAlarm(run);
    await this.examineActivities(run, work);
    // A schedule's runs have no parent, and tell it of their end by a signal.
    const children = [...work.children.values()].filter(
      ({ started, requested }) => started && !requested.spec.scheduleId,
    );
    await inParallel(children, READS_AT_ONCE, ({ requested }) =>
      this.examineChild(run, requested).catch((error: unknown) => this.noteDamage(run, error)),
    );
    for (const feature of features)
      this.findings.push(...((await feature.examineRun?.(search, { workflowId, run, revision }, work)) ?? []));
  }

  /** Only the run's earliest alarm matters, since the turn that it causes sets the next. */
  private async examineAlarm(run: Run): Promise<void> {
    const { mesh, workflowId } = this;
    const { runId, taskQueue } = run;
    const atMs = run.alarms?.[0];
    if (atMs === undefined) return;
    const alarm = { kind: 'alarm', workflowId, runId, atMs } as const;
    if (await mesh.inboxes.isScheduled(taskQueue, alarm)) return;
    this.add('alarm', run, `No alarm is set for ${new Date(atMs).toISOString()}`, {
      unless: tags.of('alarm', runId, atMs),
      fix: () => mesh.inboxes.postAt(taskQueue, atMs, alarm),
    });
  }

  private async examineActivities(run: Run, work: OpenWork): Promise<void> {
    const { mesh, workflowId } = this;
    const missing = new Map([...work.activities].filter(([, { scheduled }]) => !scheduled.settings.local));
    for (const taskQueue of missing.size > 0 ? queuesOf(run) : []) {
      for await (const { key } of scanAll(mesh.tasks.queue(taskQueue), `*.${run.runId}.*`))
        missing.delete(Number(key.split('.')[2]));
    }
    await inParallel([...missing.values()], READS_AT_ONCE, ({ scheduled }) => {
      const task = taskOf(workflowId, run, scheduled);
      if (scheduled.eager) task.mayHaveBegun = true;
      return this.examineActivity(run, task, laneOf(scheduled.settings, work.started.spec));
    });
  }

  /**
   * A worker checks a resent task against its progress, its run and the other workers, so an attempt that is still
   * running does not run twice.
   */
  private async examineActivity(run: Run, task: Task, lane: TaskLane | PrivateLane): Promise<void> {
    const { mesh, workflowId } = this;
    const { runId, seq } = task;
    const name = `Activity ${seq} (${task.activityType})`;
    // An owner that runs an activity itself keeps a reminder in place of the task.
    const unless = task.mayHaveBegun ? tags.anyInput(idToken(workflowId)) : tags.of('activity', runId, seq);
    const { progress } = await mesh.tasks.readProgress(task);
    if (!progress?.outcome) {
      const fix = async (): Promise<void> => {
        // An owner that is only slow may yet send the first copy, which workers run unchecked. This send uses up the
        // task's message id, so that NATS drops that copy. If the first copy was lost, NATS drops this send instead.
        await mesh.tasks.send({ ...task, resent: true }, lane);
        await mesh.tasks.send({ ...task, resent: true }, lane, 'ifAbsent');
      };
      return this.add('task', run, `${name} has no task`, { unless, fix });
    }
    const { outcome, attempt } = progress;
    const taskQueue = queueOf(task);
    const input = { kind: 'activity', workflowId, runId, seq, outcome, attempt, leaves: 'records', taskQueue } as const;
    this.add('outcome', run, `${name} has ended`, { unless, fix: () => this.post(run, input) });
  }

  private async examineChild(run: Run, child: EventOf<'childRequested'>): Promise<void> {
    const { mesh, workflowId } = this;
    const { head, last } = await findLastRun(mesh, child);
    if (last && (last.status === 'RUNNING' || head.unsettled?.includes(last.runId))) return;

    const closed = last && ((await mesh.runs.readLastEvent(child.workflowId, last)) as EventOf<'closed'>);
    const { runId } = run;
    const { seq } = child;
    const ending = { childRunId: last?.runId ?? child.runId, outcome: closed?.outcome ?? CHILD_IS_GONE };
    this.add('child', run, `Child ${seq} (${child.workflowId}) ${last ? 'has ended' : 'is gone'}`, {
      unless: tags.of('childEnd', runId, seq),
      fix: async () => {
        if (last || (await this.isSurelyGone(child)))
          await this.post(run, { kind: 'childEnd', workflowId, runId, seq, ...ending });
      },
    });
  }

  /** A deposed leader may not know of a child that has just started. Only a commit proves that reads are current. */
  private async isSurelyGone(child: EventOf<'childRequested'>): Promise<boolean> {
    const { mesh, search } = this;
    const { workflowId } = child;
    const stamp = { id: mesh.random.token(), sentAtMs: mesh.clock.now() };
    await applyWithoutOwner(search, { kind: 'look', workflowId, ...stamp }, undefined);
    return (await findLastRun(mesh, child)).last === undefined;
  }

  private needsTurn(problem: RepairProblem, run: RunAddress, detail: string): void {
    const { workflowId } = this;
    this.add(problem, run, detail, {
      key: `${problem} ${this.revision}`,
      unless: tags.anyInput(idToken(workflowId)),
      fix: () => this.post(run, { kind: 'nudge', workflowId, retry: true }),
    });
  }

  private noteDamage(run: Run, error: unknown): void {
    if (error instanceof StoreError || error instanceof NewerFormatError) throw error;
    this.add('damaged', run, (error as Error).message, {});
  }

  private add(problem: RepairProblem, run: RunAddress, detail: string, rest: Partial<Finding>): void {
    const { runId, taskQueue: inbox } = run;
    this.findings.push({
      problem,
      workflowId: this.workflowId,
      runId,
      inbox,
      detail,
      key: `${runId} ${detail}`,
      ...rest,
    });
  }

  private post(run: RunAddress, input: Input): Promise<void> {
    return this.mesh.inboxes.post(run.taskQueue, { input });
  }
}

/** A closed run that has records outside its head is removed only by its `expire` input. */
export async function examineExpiry(mesh: Mesh, workflowId: string, run: Run): Promise<Finding[]> {
  const { runId, taskQueue, expiresAtMs } = run;
  const expiry = { kind: 'expire', workflowId, runId, taskQueues: queuesOf(run) } as const;
  if (!run.hasRemains || expiresAtMs === undefined || (await mesh.inboxes.isScheduled(taskQueue, expiry))) return [];
  const unless = tags.of('expire', runId);
  const fix = (): Promise<void> => mesh.inboxes.postAt(taskQueue, expiresAtMs, expiry);
  return [
    {
      problem: 'expiry',
      workflowId,
      runId,
      detail: 'The run would never expire',
      key: unless,
      unless,
      inbox: taskQueue,
      fix,
    },
  ];
}

/**
 * Describes any work of the run that only an owner's turn can start. While an owner is doing such work, it keeps a
 * reminder in the inbox.
 */
function owedWork(run: Run, work: OpenWork): string | undefined {
  let dueAtMs = Math.min(activationDueAt(run) ?? Infinity, run.deadlineMs ?? Infinity);
  for (const { atMs, durationMs } of work.timers.values()) dueAtMs = Math.min(dueAtMs, atMs + durationMs);
  if (Math.ceil(dueAtMs) < (run.alarms?.[0] ?? Infinity)) return 'The run has news or a deadline that nobody will see';
  for (const [seq, { scheduled }] of work.activities) {
    if (scheduled.settings.local && run.localAttempts?.[seq]?.retryAtMs === undefined)
      return `Nobody holds local activity ${seq} (${scheduled.activityType})`;
  }
  if ([...work.children.values()].some(({ started }) => !started)) return 'Nobody is starting a child';
  return work.externals.size > 0 ? 'Nobody is sending a request to another workflow' : undefined;
}
