import type { EventOf, RunEvent } from '../../engine/events';
import type { TimeShare } from './budget';
import { Execution } from './execution';
import type { RuntimeHost } from './live-run';

/** Runs a whole journal through the code, apart from any actor. Rejects if the code no longer matches it. */
export async function replayJournal(
  host: RuntimeHost,
  run: { workflowId: string; runId: string },
  stored: RunEvent[],
  tracksWaits = false,
  timeShare?: TimeShare,
): Promise<Execution> {
  const events = await host.converter.decode(stored);
  const execution = new Execution(host, run.workflowId, run.runId, events[0] as EventOf<'started'>, tracksWaits);
  execution.timeShare = timeShare;
  await execution.catchUp(events);
  return execution;
}
