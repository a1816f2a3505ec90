import type { EventOf, RunEvent } from '../../engine/events';
import type { TimeShare } from './budget';
import { Execution } from './execution';
import type { RuntimeHost } from './live-run';
import { RerunError } from './module-state';

/** Runs a whole journal through the code, apart from any actor. Rejects if the code no longer matches it. */
export async function replayJournal(
  host: RuntimeHost,
  run: { workflowId: string; runId: string },
  stored: RunEvent[],
  tracksWaits = false,
  timeShare?: TimeShare,
): Promise<Execution> {
  const events = await host.converter.decode(stored);
  // Each try shares fewer modules than the last, so this ends.
  for (;;) {
    const execution = new Execution(host, run.workflowId, run.runId, events[0] as EventOf<'started'>, tracksWaits);
    execution.timeShare = timeShare;
    try {
      await execution.catchUp(events);
      return execution;
    } catch (error) {
      if (!(error instanceof RerunError)) throw error;
    }
  }
}
