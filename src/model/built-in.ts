/** Workflow types, activities, signals and updates whose names begin with this are jetmesh's own. */
export const BUILT_IN_PREFIX = '__jetmesh_';

export function isBuiltIn(name: string): boolean {
  return name.startsWith(BUILT_IN_PREFIX);
}

/**
 * The signal by which a child workflow sends its parent a result that it publishes before it closes. The child's
 * sequence number and chain id are appended to the signal's name, because payload converters cannot alter a name.
 */
export const RESULT_SIGNAL = `${BUILT_IN_PREFIX}result`;

export function resultSignalOf(childSeq: number, chainId: string): string {
  return `${RESULT_SIGNAL} ${childSeq} ${chainId}`;
}

/** The name under which a node that runs the steps of deployed versions answers, in place of an activity type. */
export const DEPLOYED_STEPS = `${BUILT_IN_PREFIX}deployedSteps`;
/** The name under which every node that takes tasks answers. */
export const ANY_ACTIVITY = `${BUILT_IN_PREFIX}any`;
/** The name under which a node answers for a poller that takes every type. */
export const ANY_POLLED_ACTIVITY = `${BUILT_IN_PREFIX}anyPolled`;
