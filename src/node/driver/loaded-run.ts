import type { EventOf, RunEvent } from '../../engine/events';
import { openRun, type Run } from '../../engine/head';
import type { OpenWork } from '../../engine/open-work';
import { RunState } from '../../engine/run-state';
import type { StoredFailure } from '../../model/values';
import type { TimeShare } from '../../sandbox/execution/budget';
import { Execution } from '../../sandbox/execution/execution';
import type { RuntimeHost } from '../../sandbox/execution/live-run';
import { asDamage } from '../../storage/journals';
import { isDamage } from '../../storage/records';
import { withRetries } from '../../storage/retries';
import type { LoadedHead } from '../../storage/runs';
import type { ActorContext } from './context';
import { runAccess } from './feature-driver';
import type { JournalShare } from './journal-share';

/** A run's code that has been replayed through its first `eventCount` events. */
export interface Replayed {
  run: Pick<Run, 'runId' | 'version'>;
  execution: Execution;
  eventCount: number;
}

/** The state that the step works on, together with the record that it was read from and the run's live code. */
export class LoadedRun extends RunState {
  execution: Execution | undefined;

  constructor(readonly record: LoadedHead) {
    super(record.head, record.receipts);
  }

  /** Reads the head and, if the open run is on this node's task queue, its journal. */
  static async load(context: ActorContext, workflowId: string, share: JournalShare): Promise<LoadedRun> {
    const { mesh, features, storeRetry } = context;
    context.observer?.loaded();
    let state: LoadedRun | undefined;
    try {
      // A missing segment may belong to a stale head, so each try reads the head again.
      await withRetries(storeRetry, async () => {
        state = undefined;
        let record = await mesh.runs.load(workflowId);
        const waiting = share.makeRoomFor(openRun(record.head));
        if (waiting) record = await waiting.then(() => mesh.runs.load(workflowId));
        const fresh = (state = new LoadedRun(record));
        const run = openRun(fresh.head);
        if (run?.taskQueue !== context.taskQueue) return;
        const events = await mesh.runs.readEvents(workflowId, run);
        asDamage(run, () => fresh.takeJournal(events, features));
      });
    } catch (error) {
      if (!state || !isDamage(error)) throw error;
      state.damage = { message: error.message, failure: context.runtime.converter.toFailure(error) };
    }
    const { head, work, unsent } = state!;
    for (const { afterLoad } of work ? features : []) {
      const done = afterLoad?.(runAccess(context, workflowId, head.run!), unsent);
      if (done) await done;
    }
    return state!;
  }

  override beginRun(work: OpenWork | undefined): void {
    super.beginRun(work);
    this.execution = undefined;
  }

  /** Takes over code that was replayed before this load. A journal only grows, so that code needs only the rest. */
  adopt({ run, execution, eventCount }: Replayed): void {
    const { runId, version } = this.head.run ?? {};
    if (runId !== run.runId || version !== run.version || this.unseen.length < eventCount) return;
    this.execution = execution;
    this.unseen = this.unseen.slice(eventCount);
  }

  /**
   * Brings the code up to the end of the journal, and then through `more`. Throws or rejects if the code cannot follow.
   * In the usual turn there is nothing to fetch, decode or replay, and then it makes no promise.
   */
  catchUp(context: ActorContext, more: RunEvent[], timeShare: TimeShare): Execution | Promise<Execution> {
    const { version } = this.head.run!;
    const events = this.unseen.length > 0 ? this.unseen.concat(more) : more;
    this.unseen = [];
    const mustFetch = version && !this.execution;
    if (!mustFetch && !context.runtime.converter.hasCodecs) return this.feed(context.runtime, events, timeShare);
    return Promise.resolve(mustFetch ? context.loadVersion(version) : context.runtime).then(async (runtime) =>
      this.feed(runtime, await runtime.converter.decode(events), timeShare),
    );
  }

  /** What the run's code threw, as it is stored. */
  async toFailure({ runtime: { converter } }: ActorContext, error: unknown): Promise<StoredFailure> {
    try {
      return await converter.encode(this.execution?.toFailure(error) ?? converter.toFailure(error));
    } catch (cause) {
      // If the codec or the converter is what broke, all that can be stored is that it did.
      return { message: String(cause) };
    }
  }

  private feed(runtime: RuntimeHost, events: RunEvent[], timeShare: TimeShare): Execution | Promise<Execution> {
    const { workflowId, run } = this.head;
    const execution = (this.execution ??= new Execution(
      runtime,
      workflowId,
      run!.runId,
      events[0] as EventOf<'started'>,
    ));
    execution.timeShare = timeShare;
    return execution.catchUp(events)?.then(() => execution) ?? execution;
  }
}
