import { BUILT_IN_PREFIX } from './built-in';
import type { StoredFailure } from './values';

/** The failure type that an activity throws to be called again later, with the same attempt number. */
export const POSTPONED = `${BUILT_IN_PREFIX}postponed`;

export function isPostponement(failure: StoredFailure): boolean {
  return failure.applicationFailureInfo?.type === POSTPONED;
}
