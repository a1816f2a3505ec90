// A workflow outlives its run when it continues as new, is retried or is reset.
import type { RunDescription } from '../../http/types';
import { get, isGone, runPath } from '../lib/api';
import { type Loaded, useLoad } from '../lib/load';

type RunRef = Pick<RunDescription, 'workflowId' | 'runId' | 'firstExecutionRunId'>;

/** The path of an action that is for the workflow, in whichever of its runs it is by then. */
export function chainPath({ workflowId, firstExecutionRunId }: RunRef, rest: string): string {
  return runPath({ workflowId }, rest, { firstExecutionRunId });
}

/** The latest run of the same chain, without its payloads. Undefined if the id has been deleted or started anew. */
export async function readLatest(run: RunRef, signal?: AbortSignal): Promise<RunDescription | undefined> {
  try {
    const latest = await get<RunDescription>(
      runPath({ workflowId: run.workflowId }, '', { maxPayloadBytes: 0 }),
      signal,
    );
    return latest.firstExecutionRunId === run.firstExecutionRunId ? latest : undefined;
  } catch (error) {
    if (isGone(error)) return undefined;
    throw error;
  }
}

export interface Aftermath {
  latest?: RunDescription;
  resetTo?: RunDescription['resetTo'];
}

/** Follows what becomes of a closed run, whose own stream has ended. The error is a 404 once it has been removed. */
export function useAftermath(run: RunDescription | undefined): Loaded<Aftermath | undefined> {
  const closed = run?.status === 'RUNNING' ? undefined : run;
  return useLoad(
    async (signal) => {
      if (!closed) return undefined;
      const latest = await readLatest(closed, signal);
      if (latest?.runId === closed.runId) return { latest };
      const { resetTo } = await get<RunDescription>(runPath(closed, '', { maxPayloadBytes: 0 }), signal);
      return { latest, resetTo };
    },
    [closed?.runId],
  );
}
