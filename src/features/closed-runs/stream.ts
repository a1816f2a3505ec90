import type { Mesh } from '../../storage/mesh';
import type { AppendLog, LogLimits } from '../../storage/store';

const CLOSED_SUBJECT = 'closed';
export const DEFAULT_LIMITS: LogLimits = { maxAgeMs: 7 * 86_400_000, maxBytes: 256 * 2 ** 20 };

/** The stream behind `jetmesh.<namespace>.closed.>`. */
export function closedStream(
  { store, settings }: Mesh,
  limits: LogLimits | undefined = settings.closedRuns,
): AppendLog {
  return store.appendLog(CLOSED_SUBJECT, { ...(limits ?? DEFAULT_LIMITS), isErasable: true });
}
