import { openRun } from '../../engine/head';
import type { MigrateRequest } from '../../engine/migration';
import { replayJournal } from '../../sandbox/execution/replay';
import { withRetries } from '../../storage/retries';
import { StoreError } from '../../storage/store';
import { unlessDamaged } from './chain';
import type { ActorContext } from './context';
import type { LoadedRun } from './loaded-run';

const NONE = 0;

/**
 * Readies the owner for a migration, before the step. Resolves to how many of the run's events are known to fit the
 * other code. If the run has gone on since the client's replay, the owner replays it again: no turn of its own can
 * come in between here, so even a run that is never still gets moved.
 */
export async function prepareMigration(
  context: ActorContext,
  state: LoadedRun,
  { workflowId, runId, version, replayedCount }: MigrateRequest,
): Promise<number> {
  const { mesh, storeRetry } = context;
  const run = openRun(state.head);
  if (run?.runId !== runId || run.version === version || !state.work) return NONE;
  if (version !== undefined && mesh.control.orders.removing.includes(version)) return NONE;
  const events = await unlessDamaged(withRetries(storeRetry, () => mesh.runs.readEvents(workflowId, run)));
  if (!events) return NONE;
  if (events.length !== replayedCount) {
    if (!context.hasWorkflow({ ...run, version })) return NONE;
    try {
      await replayJournal(
        version ? await context.loadVersion(version) : context.runtime,
        { workflowId, runId },
        events,
      );
    } catch (error) {
      if (error instanceof StoreError) throw error;
      // The client then asks for another replay, which tells it of this error.
      return NONE;
    }
  }
  // What is in memory is the old code, so the next activation must replay the journal.
  state.execution = undefined;
  state.unseen = events;
  return events.length;
}
