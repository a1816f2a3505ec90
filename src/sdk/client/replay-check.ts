import type { Call } from '../../access/core';
import { serviceError } from '../../access/errors';
import { delay } from '../../base/clock';
import { ValueError } from '../../base/errors';
import { checkName } from '../../base/limits';
import { show } from '../../base/show';
import type { Run } from '../../engine/head';
import { SCHEDULE_WORKFLOW_TYPE } from '../../engine/schedule-ids';
import { denied } from '../../quorum/channels';
import { Deployments } from '../../quorum/deployments';
import type { StoredDeployment } from '../../quorum/records';
import type { AuditDetails } from '../../storage/audit/records';
import { backoffMs, withRetries } from '../../storage/retries';

const FIRST_TIMEOUT_MS = 10_000;
/** A node that is stopping or busy refuses at once, so the tries end by time and not by their number. */
const GIVE_UP_MS = 60_000;
const TRIES_WITH_NO_NODE = 5;
const UNAVAILABLE = 14;

/** The code that a run is to go on with. Undefined is the nodes' own. */
export type Destination = StoredDeployment | undefined;

export function nameOfCode(version: string | undefined): string {
  return version === undefined ? "the nodes' own code" : `version ${show(version)}`;
}

/** How the audit log names the code that was asked for. */
export function detailsOfCode(version: string | null | undefined): AuditDetails {
  return version === null ? { ownCode: true } : { version };
}

/** `action` begins the error that says why the namespace cannot store a change of version yet. */
export async function findDestination(call: Call, version: string | null, action: string): Promise<Destination> {
  const { mesh, storeRetry } = call;
  if (version !== null) checkName(version, "version (a name, or null for the nodes' own code)");
  await mesh.format.require(2, action);
  if (version === null) return undefined;
  const { removing } = await withRetries(storeRetry, () => mesh.control.refresh());
  if (removing.includes(version)) throw new ValueError(`Version ${show(version)} is being removed. Choose another.`);
  return withRetries(storeRetry, () => new Deployments(mesh).get(version));
}

/** Throws a `ValueError` if the code is not meant for such a run. */
export function checkServes(destination: Destination, { workflowType, taskQueue }: Run): void {
  if (workflowType === SCHEDULE_WORKFLOW_TYPE) throw new ValueError('A schedule runs on no version.');
  if (!destination) return;
  const { version, workflowTypes, taskQueue: served = taskQueue } = destination;
  if (served !== taskQueue) {
    throw new ValueError(`Version ${show(version)} is for task queue ${show(served)}, and not ${show(taskQueue)}.`);
  }
  if (!workflowTypes.includes(workflowType) && !workflowTypes.includes('default')) {
    throw new ValueError(`Version ${show(version)} has no workflow type ${show(workflowType)}.`);
  }
}

/**
 * Has a node replay the run's first `eventCount` events, since nodes have the code and the codecs. Throws a `ValueError`
 * if they do not fit.
 */
export async function checkReplay(
  { mesh }: Call,
  workflowId: string,
  { runId, taskQueue, workflowType }: Run,
  eventCount: number,
  version: string | undefined,
): Promise<void> {
  const { clock } = mesh;
  const nodes = mesh.channels.replays(taskQueue, version === undefined ? { name: workflowType } : undefined);
  const giveUpAt = clock.elapsed() + GIVE_UP_MS;
  let timeoutMs = FIRST_TIMEOUT_MS;
  for (let tries = 1; ; tries++) {
    const answer = await nodes.ask({ workflowId, runId, eventCount, version }, timeoutMs);
    if (typeof answer === 'object' && 'fits' in answer) return;
    if (typeof answer === 'object' && 'mismatch' in answer)
      throw new ValueError(`The run's history does not fit ${nameOfCode(version)}. ${answer.mismatch}`);
    if (answer === 'denied') throw denied('have nodes replay a run');
    if (answer === 'timeout') timeoutMs *= 2;
    const nobody = `No node of task queue ${show(taskQueue)}`;
    if (answer === 'nobody' && tries >= TRIES_WITH_NO_NODE) {
      if (version === undefined) throw new ValueError(`${nobody} has the type ${show(workflowType)} in its own code.`);
      throw serviceError(`${nobody} is up to replay the run. Start one, and try again.`, UNAVAILABLE);
    }
    if (clock.elapsed() > giveUpAt) throw serviceError(`${nobody} has replayed the run in a minute.`, UNAVAILABLE);
    await delay(clock, backoffMs(tries));
  }
}
