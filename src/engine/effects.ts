import type { Emitted } from '../model/topics';
import type { EventOf, RunOutcome, UpdateOutcome } from './events';
import type { Receipt, Run } from './head';
import type { PrivateLane, TaskLane, WAITING_LANE } from './lanes';
import type { Task } from './task';

// What a commit asks the driver to do, as data. Every effect can be derived from the journal again, and is harmless
// to perform twice. So after a crash the next owner simply repeats those that may not have been performed.

/** For those who wait on a run. A large outcome is left out, and must be read. */
export type RunNotice =
  | { kind: 'closed'; runId: string; outcome?: RunOutcome; nextRunId?: string }
  | { kind: 'published'; runId: string; outcome?: RunOutcome }
  | { kind: 'update'; runId: string; updateId: string; outcome?: UpdateOutcome; completed: boolean };

export type WorkerNotice =
  /** Without `seq`, all the run's activities. */
  | { kind: 'stop'; runId: string; seq?: number; reason: 'CANCELLED' | 'TIMED_OUT' | 'NOT_FOUND' }
  /** An operator has paused or changed activities of the run, so its header must be read before or during an attempt. */
  | { kind: 'overridden'; runId: string }
  | { kind: 'lane'; lane: TaskLane | PrivateLane | typeof WAITING_LANE };

/** Tells clients or workers over the bus. They also look for themselves, so a lost notice only costs time. */
export type NoticeEffect =
  { kind: 'tellClients'; notice: RunNotice } | { kind: 'tellWorkers'; taskQueue: string; notice: WorkerNotice };

/** Stores or removes a message. Consecutive ones are performed in parallel. */
export type SendEffect =
  /**
   * `isForced` sends a task that the queue has seen before and would drop as a duplicate. With `wakes`, it is sent only if
   * the queue is holding the task back until later, and then takes that copy's place. With 'again', an earlier owner may
   * have begun to do so.
   */
  | { kind: 'sendTask'; task: Task; lane: TaskLane | PrivateLane; isForced?: true; wakes?: true | 'again' }
  /** Removes an ended activity's progress record and blobs, and with `withTask` its task too. */
  | { kind: 'removeActivity'; taskQueue: string; runId: string; seq: number; withTask: boolean }
  | { kind: 'setAlarm'; taskQueue: string; runId: string; atMs: number }
  | { kind: 'listAsPaused'; taskQueue: string; runId: string }
  /** The run has moved to another task queue, whose owner must take a turn. */
  | { kind: 'nudge'; taskQueue: string };

/** Goes on after the turn, in the owner's memory, and ends in an input. */
type BackgroundEffect =
  | { kind: 'runLocalActivity'; task: Task; attempt: number; lost?: number }
  /** An earlier owner may have begun this attempt. It is reported as lost once no node runs it. */
  | { kind: 'watchLocalActivity'; task: Task; attempt: number }
  /** Ends a queued activity that has timed out, or was cancelled, while no worker runs it. */
  | { kind: 'inspectActivity'; task: Task; why: 'deadline' | 'cancel' }
  | { kind: 'startChild'; run: Run; event: EventOf<'childRequested'> }
  /** Starts a child that a reset has given the run, if need be, and finds out whether it has ended already. */
  | { kind: 'adoptChild'; run: Run; event: EventOf<'childRequested'>; isStarted: boolean }
  | { kind: 'sendExternal'; run: Run; event: EventOf<'externalRequested'> }
  /** Cleans up after the closed and deleted runs that the committed head lists. The commit itself may add to those. */
  | { kind: 'cleanUp'; isRepeat: boolean }
  /** Asks a node that has the workflow type to take the turn. */
  | { kind: 'delegate'; run: Run };

export type CoreEffect =
  | NoticeEffect
  | SendEffect
  | BackgroundEffect
  | { kind: 'reply'; replyTo: string; receipt: Receipt }
  | { kind: 'emit'; event: Emitted }
  /** Lets out the logs and sink calls of the activation that was committed. */
  | { kind: 'flushLogs' }
  | { kind: 'logPause'; run: Run }
  /** Runs the task in a slot of this node if one is free, and otherwise sends it. */
  | { kind: 'runEagerTask'; task: Task; lane: TaskLane | PrivateLane; firstEvent: number };

/** Its kind is the feature's name, a dot and a name. The feature brings the handler. */
export interface FeatureEffect {
  kind: `${string}.${string}`;
}

export type Effect = CoreEffect | FeatureEffect;
