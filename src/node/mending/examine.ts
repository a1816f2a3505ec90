import type { Case } from '../../access/repair/findings';
import { Repair, type RepairReport } from '../../access/repair/repair';
import type { Search } from '../../access/repair/search';
import { NewerFormatError } from '../../engine/format';
import type { MendingContext } from './context';
import { requestFullCheck } from './stream-markers';

/** A run whose owner has died after a commit looks stuck until another takes over, which this leaves time for. */
const FAILOVER_MS = 8_000;
const FULL_CHECK_REST_MS = 600_000;
const IDS_LOGGED = 5;

type Cases = (search: Search) => AsyncIterable<Case> | Iterable<Case>;

/** Repairs the cases as `client.repair()` would, and counts what it mends. */
export function repairCases(context: MendingContext, cases: Cases, secondLookMs?: number): Promise<RepairReport> {
  const { mesh, features, observer } = context;
  const repair = new Repair(mesh, features, {
    onFinding: ({ problem }) => problem !== 'damaged' && observer?.repaired(problem),
  });
  return repair.run(async function* (search) {
    for await (const found of cases(search)) yield { ...found, diagnose: () => found.diagnose().catch(skipIfNewer) };
  }, secondLookMs);
}

/** A record in a newer format is for a newer node to check, and must not keep this one from the rest. */
function skipIfNewer(error: unknown): [] {
  if (error instanceof NewerFormatError) return [];
  throw error;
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
    const { mesh, logger } = this.context;
    const report = await repairCases(this.context, cases, FAILOVER_MS);
    const mended = summarize(report);
    if (!mended) return;
    const ids = new Set(
      report.findings.flatMap(({ problem, workflowId }) => (problem === 'damaged' ? [] : workflowId)),
    );
    logger.warn(`Runs waited for messages that were missing, and were repaired: ${mended}.`, {
      workflowIds: [...ids].slice(0, IDS_LOGGED),
    });
    // Messages are seldom lost one at a time.
    if (mesh.clock.elapsed() - this.fullCheckAtMs < FULL_CHECK_REST_MS) return;
    await requestFullCheck(mesh);
    this.fullCheckAtMs = mesh.clock.elapsed();
  }
}
