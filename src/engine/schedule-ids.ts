import { BUILT_IN_PREFIX } from '../model/built-in';
import type { Message } from './events';
import type { RunStatus } from './head';

// A schedule is a run of a built-in workflow. This is the little that the rest of the engine knows of it.

export const SCHEDULE_WORKFLOW_TYPE = `${BUILT_IN_PREFIX}schedule`;
export const SCHEDULE_ID_PREFIX = `${SCHEDULE_WORKFLOW_TYPE}:`;

/** Tells a schedule that a workflow it started has ended. The signal has no payload, so sending it needs no codec. */
export function endedSignal(chainId: string, status: RunStatus): Message {
  return { name: `ended ${chainId} ${status}`, args: [] };
}

export function readEndedSignal(name: string): { chainId: string; status: RunStatus } | undefined {
  const [word, chainId, status] = name.split(' ');
  return word === 'ended' ? { chainId, status: status as RunStatus } : undefined;
}

export function checkNotScheduleId(workflowId: string): void {
  if (!workflowId.startsWith(SCHEDULE_ID_PREFIX)) return;
  throw new TypeError(`A workflowId that begins with ${SCHEDULE_ID_PREFIX} is a schedule's. Choose another.`);
}
