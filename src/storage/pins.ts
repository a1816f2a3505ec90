// A pin is the index key of an open run that is pinned to a deployed version: `pin.<version>.<workflow id>.<token>`, in
// the bucket of the run's head. Runs with no version have none.
import { type Head, openRun } from '../engine/head';
import { idToken } from './names';

export const ALL_PINS = 'pin.*.*.*';

export function pinsOfVersion(version: string): string {
  return `pin.${idToken(version)}.*.*`;
}

export function pinsOfWorkflow(workflowId: string): string {
  return `pin.*.${idToken(workflowId)}.*`;
}

/** The pin that a head calls for, if any. A head that an older release wrote has no token. */
export function pinKeyOf(head: Head): string | undefined {
  const version = openRun(head)?.version;
  return version === undefined ? undefined : `pin.${idToken(version)}.${idToken(head.workflowId)}.${head.pin ?? '0'}`;
}

export function headKeyOfPin(pinKey: string): string {
  return `head.${pinKey.split('.')[2]}`;
}
