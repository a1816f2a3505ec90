import type { Case, RepairFinding } from '../../access/repair/findings';
import { Repair, type RepairReport } from '../../access/repair/repair';
import type { Search } from '../../access/repair/search';
import { NewerFormatError } from '../../engine/format';
import { StoppedWorkError } from '../../storage/paced-store';
import { isStoreError } from '../../storage/store';
import type { MendingContext } from './context';
import { FULL_CHECK, requestCheck } from './stream-markers';

/** A run whose owner has died after a commit looks stuck until another takes over, which this leaves time for. */
const FAILOVER_MS = 8_000;
const FULL_CHECK_REST_MS = 600_000;
const IDS_LOGGED = 5;

type Cases = (search: Search) => AsyncIterable<Case> | Iterable<Case>;

interface Mended extends RepairReport {
  /** False if some run could not be repaired for lack of room. */
  isWhole: boolean;
}

/**
 * Repairs the cases as `client.repair()` would, and counts what it mends. A case that NATS refuses does not keep the
 * others from their repair.
 */
export async function repairCases(context: MendingContext, cases: Cases, secondLookMs?: number): Promise<Mended> {
  const { mesh, features, observer } = context;
  let isWhole = true;
  const onFinding = ({ problem }: RepairFinding): unknown => problem !== 'damaged' && observer?.repaired(problem);
  const onFailure = (error: unknown): void => {
    // A record in a newer format is for a newer node to check.
    if (error instanceof NewerFormatError) return;
    const isFull = isStoreError(error, 'full');
    if (error instanceof StoppedWorkError || !(isFull || isStoreError(error, 'refused'))) throw error;
    isWhole &&= !isFull;
    mesh.failures.report('check or repair a run')(error);
  };
  const report = await new Repair(mesh, features, { onFinding }, onFailure).run(cases, secondLookMs);
  return { ...report, isWhole };
}

/** What a repair has mended, such as `2 alarm, 1 task`. Empty if nothing. */
export function summarize({ counts }: RepairReport): string {
  return Object.entries(counts)
    .flatMap(([problem, count]) => (problem === 'damaged' ? [] : `${count} ${problem}`))
    .join(', ');
}

/** Examines runs of which nothing is known to be lost. */
export class SpotCheck {
  private fullCheckAtMs = -Infinity;

  constructor(private readonly context: MendingContext) {}

  async examine(cases: Cases): Promise<void> {
    const { logger } = this.context;
    const report = await repairCases(this.context, cases, FAILOVER_MS);
    const mended = summarize(report);
    if (!report.isWhole && !mended) return this.askForFullCheck();
    if (!mended) return;
    const ids = new Set(
      report.findings.flatMap(({ problem, workflowId }) => (problem === 'damaged' ? [] : workflowId)),
    );
    logger.warn(`Runs waited for messages that were missing, and were repaired: ${mended}.`, {
      workflowIds: [...ids].slice(0, IDS_LOGGED),
    });
    // Messages are seldom lost one at a time.
    await this.askForFullCheck();
  }

  private async askForFullCheck(): Promise<void> {
    const { mesh } = this.context;
    if (mesh.clock.elapsed() - this.fullCheckAtMs < FULL_CHECK_REST_MS) return;
    await requestCheck(mesh, FULL_CHECK);
    this.fullCheckAtMs = mesh.clock.elapsed();
  }
}
