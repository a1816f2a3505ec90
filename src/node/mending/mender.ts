import { AlarmWatch } from './alarm-watch';
import { checkAllRuns, checkLatestRuns, checkOneRound } from './all-runs';
import { Duties, type MendingContext } from './context';
import { Disturbances } from './disturbances';
import { SpotCheck } from './examine';
import type { QuietRuns } from './quiet-runs';
import { RemovalWatch } from './removal-watch';
import { SchedulerCheck } from './scheduler-check';
import { checkMarkers, FULL_CHECK, LATEST_CHECK, withCheckOwed } from './stream-markers';

const LOOK_MS = 5_000;
/** While the server's scheduler is stopped, this is how late a timer can be. */
const FIRING_LOOK_MS = 500;
const MESH_LOOK_MS = 10_000;
/** How long a working scheduler gets to fire an alarm. */
const ALARM_GRACE_MS = 10_000;
/** While the scheduler shows no trouble, a flood of new alarms is left unread for this long at most. */
const CATCH_UP_MS = 600_000;
/** A round of a small mesh ends sooner than this, and the next then waits. */
const SHORTEST_ROUND_MS = 30_000;
/** However often the mesh is disturbed, the checks of its latest runs are this far apart. */
const LATEST_REST_MS = 15_000;
/** A full check that lacked room is made again after a pause, which doubles up to this. */
const LONGEST_RECHECK_MS = 600_000;
const PING_TIMEOUT_MS = 1_000;

/** Reads a second. Only `round` is used up by a mesh that is idle. */
const RATES = { round: 20, quietRuns: 200, latestRuns: 2_000, alarms: 5_000, fullCheck: 10_000 };

/**
 * Finds work that NATS has lost or left undone, and starts it again. All of it is safe for two nodes to do at once, so
 * it is shared out by who owns what:
 *
 * - Every node examines its own runs that have gone quiet.
 * - The owner of a task queue's partition 0 watches that queue's scheduler and alarms.
 * - Among those, the one with the `MeshDuty` watches every stream for a purge, and goes through all runs.
 */
export class Mender {
  private readonly duties: Duties;
  private queueDuties: Duties | undefined;

  constructor(
    private readonly context: MendingContext,
    private readonly quietRuns: QuietRuns,
    ownedPartitions: () => number[],
    private readonly hasMeshDuty: () => boolean,
  ) {
    const duties = (this.duties = new Duties(context));
    const check = new SpotCheck(duties.paced(RATES.quietRuns));
    duties.repeat('check its quiet runs', LOOK_MS, async () => ((await quietRuns.look(check)) ? 0 : LOOK_MS));
    duties.repeat('take up its checks', LOOK_MS, async () => {
      if (ownedPartitions().includes(0)) this.queueDuties ??= this.watchQueue();
      else this.leaveQueue();
      return LOOK_MS;
    });
    const disturbances = new Disturbances(context.mesh, ownedPartitions);
    duties.onStop(disturbances.listen());
    duties.repeat('look for runs that are older than itself', 0, () => disturbances.noteStart().then(() => Infinity));
    duties.repeat('ask for a check of the latest runs', LOOK_MS, () => disturbances.look().then(() => LOOK_MS));
  }

  stop(): void {
    this.duties.stop();
    this.leaveQueue();
  }

  private leaveQueue(): void {
    this.queueDuties?.stop();
    this.queueDuties = undefined;
  }

  private watchQueue(): Duties {
    const { context, quietRuns } = this;
    const duties = new Duties(context);
    const scheduler = new SchedulerCheck(context);
    duties.repeat('check the scheduler of NATS', 0, () => scheduler.check());

    const alarms = new AlarmWatch(duties.paced(RATES.alarms), context.taskQueue, ({ message }) => {
      // An alarm that is removed before its time leaves no trace in the stream, so its run must show that it came.
      if (message?.input.kind === 'alarm')
        quietRuns.expectTurn(message.input.workflowId, message.input.atMs - context.mesh.clock.now());
    });
    const { clock } = context.mesh;
    let caughtUp = { troubles: 0, atMs: clock.elapsed() };
    duties.repeat('watch the timers', FIRING_LOOK_MS, async () => {
      const { troubles, isStopped, serverNowMs } = scheduler;
      const catchUp = isStopped || troubles > caughtUp.troubles || clock.elapsed() - caughtUp.atMs > CATCH_UP_MS;
      await alarms.look(serverNowMs - (isStopped ? 0 : ALARM_GRACE_MS), catchUp);
      if (catchUp) caughtUp = { troubles, atMs: clock.elapsed() };
      return scheduler.isStopped ? FIRING_LOOK_MS : LOOK_MS;
    });

    let meshDuties: Duties | undefined;
    duties.onStop(() => meshDuties?.stop());
    duties.repeat('take up the checks of the mesh', 0, async () => {
      if (this.hasMeshDuty()) meshDuties ??= this.watchMesh(scheduler);
      else {
        meshDuties?.stop();
        meshDuties = undefined;
      }
      return LOOK_MS;
    });
    return duties;
  }

  private watchMesh(scheduler: SchedulerCheck): Duties {
    const { context } = this;
    const { mesh } = context;
    const duties = new Duties(context);
    duties.repeat('check the streams for a purge', 0, async () => {
      await this.forEachQueue((taskQueue) => checkMarkers(context, taskQueue));
      return MESH_LOOK_MS;
    });

    const removals = new RemovalWatch(context);
    duties.repeat('check the removals of task queues', MESH_LOOK_MS, () => removals.look().then(() => MESH_LOOK_MS));

    const quick = duties.paced(RATES.fullCheck);
    let pauseMs = LOOK_MS;
    duties.repeat('check all runs', FIRING_LOOK_MS, async () => {
      const outcome = await withCheckOwed(mesh, FULL_CHECK, () => checkAllRuns(quick));
      return (pauseMs = outcome === 'unfinished' ? Math.min(2 * pauseMs, LONGEST_RECHECK_MS) : LOOK_MS);
    });

    const forLatest = duties.paced(RATES.latestRuns);
    const latest = new SpotCheck(forLatest);
    duties.repeat('check the latest runs', FIRING_LOOK_MS, async () => {
      const outcome = await withCheckOwed(mesh, LATEST_CHECK, () => checkLatestRuns(forLatest, latest));
      return outcome === 'not owed' ? LOOK_MS : LATEST_REST_MS;
    });

    // The alarms of a task queue with no node still matter, since they time its runs out.
    const unserved = new Map<string, AlarmWatch>();
    const forAlarms = duties.paced(RATES.alarms);
    duties.repeat('watch the timers of task queues with no node', FIRING_LOOK_MS, async () => {
      const removed = new Set(unserved.keys());
      await this.forEachQueue(async (taskQueue) => {
        removed.delete(taskQueue);
        if (await this.isMended(taskQueue)) return void unserved.delete(taskQueue);
        if (!unserved.has(taskQueue)) unserved.set(taskQueue, new AlarmWatch(forAlarms, taskQueue));
        await unserved.get(taskQueue)!.look(scheduler.serverNowMs - ALARM_GRACE_MS, true);
      });
      for (const taskQueue of removed) unserved.delete(taskQueue);
      return MESH_LOOK_MS;
    });

    const slow = duties.paced(RATES.round);
    const check = new SpotCheck(slow);
    duties.repeat('go through the runs', LOOK_MS, async () => {
      const endMs = mesh.clock.elapsed() + SHORTEST_ROUND_MS;
      await checkOneRound(slow, check, (taskQueue) => !unserved.has(taskQueue));
      return Math.max(0, endMs - mesh.clock.elapsed());
    });
    return duties;
  }

  /** One task queue that cannot be read must not hide the others, so its error is thrown last. */
  private async forEachQueue(visit: (taskQueue: string) => Promise<void>): Promise<void> {
    let failure: { error: unknown } | undefined;
    for await (const taskQueue of this.context.mesh.taskQueues())
      await visit(taskQueue).catch((error: unknown) => (failure ??= { error }));
    if (failure) throw failure.error;
  }

  /** Whether a node that makes these checks owns the queue's partition 0. One of an earlier release makes none. */
  private async isMended(taskQueue: string): Promise<boolean> {
    const { mesh, taskQueue: own } = this.context;
    if (taskQueue === own) return true;
    const answer = await mesh.channels.owner(taskQueue, 0).ask({ ping: true }, PING_TIMEOUT_MS);
    // `isBusy` came with the same release as the checks.
    return typeof answer === 'object' && 'isBusy' in answer;
  }
}
