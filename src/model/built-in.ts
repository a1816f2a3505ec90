/** Workflow types, activities, signals and updates whose names begin with this are jetmesh's own. */
export const BUILT_IN_PREFIX = '__jetmesh_';

export function isBuiltIn(name: string): boolean {
  return name.startsWith(BUILT_IN_PREFIX);
}

/**
 * How a child tells its parent of a published result. Its number and the id of its chain follow in the name,
 * where no converter can touch it.
 */
export const RESULT_SIGNAL = `${BUILT_IN_PREFIX}result`;

export function resultSignalOf(childSeq: number, chainId: string): string {
  return `${RESULT_SIGNAL} ${childSeq} ${chainId}`;
}
