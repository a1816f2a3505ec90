import { type Duration, toMs } from '../../base/duration';
import { ValueError } from '../../base/errors';
import { knownOptions } from '../../base/option-checks';
import { show } from '../../base/show';
import type { Operator } from '../../quorum/channels';
import { withRetries } from '../../storage/retries';
import { updateSettings } from '../../storage/settings';
import type { LogLimits } from '../../storage/store';
import { closedStream, DEFAULT_LIMITS } from './stream';

const LEAST: LogLimits = { maxAgeMs: 1_000, maxBytes: 2 * 2 ** 20 };
const CENTURY_MS = 36_500 * 86_400_000;

/** The limits of the stream of closed runs. The oldest events go once the stream is past either. */
export interface ClosedRunsOptions {
  /** 7 days by default. */
  retention?: Duration;
  /** 256 MiB by default. */
  maxBytes?: number;
}

const checkOptions = knownOptions('closedRuns', ['retention', 'maxBytes']);

/** Gives the limits to change, or false to turn the events off. */
export function checkClosedRuns(given: boolean | ClosedRunsOptions): Partial<LogLimits> | false {
  if (typeof given === 'boolean') return given && {};
  checkOptions(given);
  const { retention, maxBytes } = given;
  const maxAgeMs = retention === undefined ? undefined : Math.ceil(toMs(retention, 'closedRuns.retention'));
  if (maxAgeMs !== undefined && (maxAgeMs < LEAST.maxAgeMs || maxAgeMs > CENTURY_MS))
    throw new ValueError(`closedRuns.retention must be from a second to 100 years, but is ${show(retention)}.`);
  if (maxBytes !== undefined && !(Number.isSafeInteger(maxBytes) && maxBytes >= LEAST.maxBytes))
    throw new ValueError(
      `closedRuns.maxBytes must be a whole number from ${LEAST.maxBytes}, but is ${show(maxBytes)}.`,
    );
  return { ...(maxAgeMs && { maxAgeMs }), ...(maxBytes && { maxBytes }) };
}

/** The stream is made before any node needs it. It outlasts the setting, so that its consumers can finish. */
export async function switchClosedRuns(
  { mesh, storeRetry }: Operator,
  wanted: Partial<LogLimits> | false,
): Promise<void> {
  let closedRuns: LogLimits | undefined;
  if (wanted) {
    // A node of format 1 would close runs without an event.
    await mesh.format.require(2, 'The stream of closed runs');
    closedRuns = await withRetries(storeRetry, async () => {
      await mesh.refreshSettings();
      const stream = closedStream(mesh, { ...DEFAULT_LIMITS, ...mesh.settings.closedRuns, ...wanted });
      await stream.ensure();
      if (Object.keys(wanted).length > 0) await stream.setLimits(wanted);
      const { maxAgeMs, maxBytes } = (await stream.survey()) ?? DEFAULT_LIMITS;
      return { maxAgeMs: Math.min(maxAgeMs, CENTURY_MS), maxBytes: Math.min(maxBytes, Number.MAX_SAFE_INTEGER) };
    });
  }
  mesh.follow(await withRetries(storeRetry, () => updateSettings(mesh.store, (stored) => ({ ...stored, closedRuns }))));
}
