import type { EventOf, RunEvent } from '../../engine/events';
import { openRun, type Run } from '../../engine/head';
import { OpenWork } from '../../engine/open-work';
import { restoreLocalRetries } from '../../engine/wakeups';
import { Execution } from '../../sandbox/execution/execution';
import { withRetries } from '../../storage/retries';
import { CorruptRecordError, MissingRecordError } from '../../storage/records';
import type { LoadedHead } from '../../storage/runs';
import type { Cursor } from '../../features/streams/stream-log';
import type { ActorContext } from './context';
import { writeToStreams } from '../../features/streams/from-workflow';

/** A part can seem to be missing because a deposed leader answered. */
const READS_OF_MISSING_PART = 6;

/** What an actor holds in memory of its workflow id. All of it can be read again, and is after any doubt. */
export class RunState {
  /** Set while there is an open run on this node's task queue whose journal could be read. */
  work: OpenWork | undefined;
  /** Why the open run's journal could not be read. */
  damage: Error | undefined;
  execution: Execution | undefined;
  /** A query's handler ran away. The next turn pauses the run, so that more queries cannot stall the node. */
  runaway: Error | undefined;
  /** Events that `execution` has not been given. */
  unseen: RunEvent[] = [];
  /** Events whose effects an earlier owner may have died before sending. */
  unsent: RunEvent[] = [];
  /** Whether the errands that an earlier owner left open have been taken up. */
  isResumed = false;
  /** The effects of this many of the run's events are known to be sent. */
  sentCount = 0;
  sentAlarmAtMs: number | undefined;
  /** Where the streams that the run's code writes were last seen to end. */
  streamEnds: Map<string, Cursor> | undefined;

  constructor(readonly loaded: LoadedHead) {}

  static load(context: ActorContext, workflowId: string): Promise<RunState> {
    const { runs } = context.mesh;
    context.observer?.loaded();
    return withRetries(context.storeRetry, async (failures) => {
      const state = new RunState(await runs.load(workflowId));
      const run = openRun(state.loaded.head);
      if (run?.taskQueue !== context.taskQueue) return state;
      try {
        const events = await runs.readEvents(workflowId, run);
        state.work = fold(run, events);
        state.unseen = events;
      } catch (error) {
        const isGone = error instanceof MissingRecordError && failures >= READS_OF_MISSING_PART;
        if (!isGone && !(error instanceof CorruptRecordError)) throw error;
        state.damage = error;
        return state;
      }
      state.unsent = state.unseen.slice(run.sentCount);
      state.sentCount = run.sentCount;
      // Now, since the next turn may write more, or replace the run.
      if (run.streamSeq) await writeToStreams(context.mesh, context.storeRetry, run, state.unsent);
      return state;
    });
  }

  /** Forgets the run that a new one has replaced. */
  beginRun(work: OpenWork | undefined): void {
    this.work = work;
    this.damage = this.runaway = this.execution = this.sentAlarmAtMs = this.streamEnds = undefined;
    this.unseen = [];
    this.unsent = [];
    this.sentCount = 0;
  }

  /** Brings the code up to the end of the journal, and then through `more`. Rejects if it cannot follow. */
  async catchUp(context: ActorContext, more: RunEvent[]): Promise<Execution> {
    const { head } = this.loaded;
    const { version } = head.run!;
    const runtime = version && !this.execution ? await context.loadVersion(version) : context.runtime;
    let events = this.unseen.length > 0 ? this.unseen.concat(more) : more;
    this.unseen = [];
    if (runtime.converter.hasCodecs) events = await runtime.converter.decode(events);
    this.execution ??= new Execution(runtime, head.workflowId, head.run!.runId, events[0] as EventOf<'started'>);
    const replaying = this.execution.catchUp(events);
    if (replaying) await replaying;
    return this.execution;
  }
}

export function fold(run: Run, events: RunEvent[]): OpenWork {
  try {
    const work = OpenWork.of(events);
    restoreLocalRetries(run, work);
    return work;
  } catch (cause) {
    throw new CorruptRecordError(`The journal of run ${run.runId} contradicts itself`, { cause });
  }
}
