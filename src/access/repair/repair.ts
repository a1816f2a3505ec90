import { delay } from '../../base/clock';
import { checkName } from '../../base/limits';
import { knownOptions } from '../../base/option-checks';
import { inParallel } from '../../base/parallel';
import { readSwitch } from '../../base/switches';
import type { InboxMessage } from '../../storage/inboxes';
import type { Mesh } from '../../storage/mesh';
import { blobOf } from '../../storage/records';
import { type StoreRetryPolicy, withRetries } from '../../storage/retries';
import { scanWithRetries } from '../../storage/scan';
import { StoreError } from '../../storage/store';
import { retryEachOutage } from '../outages';
import { allCases } from './cases';
import { type Case, type Finding, type RepairFinding, type RepairProblem, tags, tagsOf } from './findings';
import type { RepairFeature, Search } from './search';

const CASES_AT_ONCE = 16;
/** Findings are confirmed in batches, since each confirmation scans the inboxes. */
const FINDINGS_PER_BATCH = 5_000;
/** A long search confirms what it has found after this long, so that those runs need not wait for its end. */
const BATCH_MS = 3_000;
const MAX_FINDINGS_REPORTED = 1_000;
/** Between a commit and its sends, a healthy run looks stuck. This is time enough for it to move. */
const SECOND_LOOK_MS = 500;

/** The options of `client.repair()`. */
export interface RepairOptions {
  /** Reports what it would do, and changes nothing. */
  dryRun?: boolean;
  /** Only the runs of this task queue. */
  taskQueue?: string;
  /** Also tries every paused run now, even one that has stalled or killed a node. */
  retryPaused?: boolean;
  /** Hears of every finding, once it is dealt with. */
  onFinding?(finding: RepairFinding): void;
  /** Called as the search goes on, with the report so far. */
  onProgress?(report: Readonly<RepairReport>): void;
}

/** What `client.repair()` found. */
export interface RepairReport {
  /** How many workflow ids were examined. */
  workflows: number;
  /** How many findings there were of each kind. All but `damaged` are put right, unless it is a dry run. */
  counts: Partial<Record<RepairProblem, number>>;
  /** The first 1,000. */
  findings: RepairFinding[];
}

type FirstDiagnosis = [Case, Finding[]];

const checkOptions = knownOptions('repair()', ['dryRun', 'taskQueue', 'retryPaused', 'onFinding', 'onProgress']);

/**
 * Finds work that was lost, and starts it again. A finding counts only if two diagnoses agree on it, and the inbox,
 * read between them, holds nothing that would resolve it. Work moves from the task queue to the inbox to the head, and
 * is looked for in that order, so work that is moving is seen in one of those places.
 */
export class Repair {
  private readonly report: RepairReport = { workflows: 0, counts: {}, findings: [] };
  private readonly storeRetry: StoreRetryPolicy;
  private unconfirmed: FirstDiagnosis[] = [];
  private unconfirmedCount = 0;
  private secondLookMs = SECOND_LOOK_MS;
  /** When the oldest unconfirmed finding was made, by the clock's `elapsed`. */
  private batchBeganAtMs = Infinity;
  /** How long the last confirmation took. A batch is at least that long, so that the search gets half of the time. */
  private confirmationMs = 0;

  constructor(
    private readonly mesh: Mesh,
    private readonly features: readonly RepairFeature[],
    private readonly options: RepairOptions,
    /** Gets the error of a case or a fix that has failed. If it returns, the repair goes on with the others. */
    private readonly onFailure: (error: unknown) => void = rethrow,
  ) {
    this.storeRetry = retryEachOutage(mesh.clock);
    checkOptions(options);
    if (options.taskQueue !== undefined) checkName(options.taskQueue, 'taskQueue');
  }

  /** Examines everything, unless it is given the cases. `secondLookMs` is the least time between two diagnoses. */
  async run(
    listCases: (search: Search) => AsyncIterable<Case> | Iterable<Case> = allCases,
    secondLookMs: number = SECOND_LOOK_MS,
  ): Promise<RepairReport> {
    const { mesh, features, storeRetry, report } = this;
    const { taskQueue } = this.options;
    const retryPaused = readSwitch(this.options.retryPaused);
    this.secondLookMs = secondLookMs;
    const search = { mesh, features, storeRetry, taskQueue, retryPaused, onWorkflow: () => report.workflows++ };
    const cases: Case[] = [];
    for await (const found of listCases(search)) {
      if (cases.push(found) >= CASES_AT_ONCE) await this.examine(cases.splice(0));
    }
    await this.examine(cases);
    await this.confirm();
    return report;
  }

  private async examine(cases: Case[]): Promise<void> {
    await inParallel(cases, CASES_AT_ONCE, async (found) => {
      const findings = await this.diagnose(found);
      // Only what names a finding is kept, since its fix holds on to the whole run.
      if (findings.length > 0)
        this.unconfirmed.push([found, findings.map((finding) => ({ ...finding, fix: undefined }))]);
      this.unconfirmedCount += findings.length;
    });
    const nowMs = this.mesh.clock.elapsed();
    if (this.unconfirmedCount > 0) this.batchBeganAtMs = Math.min(this.batchBeganAtMs, nowMs);
    const isDue = nowMs - this.batchBeganAtMs >= Math.max(BATCH_MS, this.secondLookMs, this.confirmationMs);
    if (isDue || this.unconfirmedCount >= FINDINGS_PER_BATCH) await this.confirm();
    this.options.onProgress?.(this.report);
  }

  private diagnose(found: Case): Promise<Finding[]> {
    return withRetries(this.storeRetry, found.diagnose).catch((error: unknown) => (this.onFailure(error), []));
  }

  private async confirm(): Promise<void> {
    const { unconfirmed, storeRetry } = this;
    if (unconfirmed.length === 0) return;
    this.unconfirmed = [];
    this.unconfirmedCount = 0;
    this.batchBeganAtMs = Infinity;
    const beganAtMs = this.mesh.clock.elapsed();
    await delay(this.mesh.clock, this.secondLookMs);
    const unseen = await this.findUnseenTags(unconfirmed);
    await inParallel(unconfirmed, CASES_AT_ONCE, async ([found, first]) => {
      const findings = await this.diagnose(found);
      const keys = new Set(first.map(({ key }) => key));
      const confirmed = findings.filter(({ key, unless }) => keys.has(key) && (!unless || unseen.has(unless)));
      await inParallel(confirmed, CASES_AT_ONCE, async ({ fix, problem, workflowId, runId, detail }) => {
        try {
          if (fix && !readSwitch(this.options.dryRun)) await withRetries(storeRetry, fix);
        } catch (error) {
          return this.onFailure(error);
        }
        this.record({ problem, workflowId, runId, detail });
      });
    });
    this.confirmationMs = this.mesh.clock.elapsed() - beganAtMs;
  }

  private async findUnseenTags(unconfirmed: FirstDiagnosis[]): Promise<Set<string | undefined>> {
    const { mesh, storeRetry } = this;
    const unseen = new Set(unconfirmed.flatMap(([, first]) => first.flatMap(({ unless }) => unless ?? [])));
    for (const taskQueue of await this.inboxesToRead(unconfirmed)) {
      for await (const { value } of scanWithRetries(mesh.inboxes.queue(taskQueue), 'in.*', storeRetry)) {
        if (unseen.size === 0) return unseen;
        const blob = blobOf(value, 'An input');
        if (blob) unseen.delete(tags.blob(blob.key));
        try {
          const { input } = await withRetries(storeRetry, () => mesh.blobs.open<InboxMessage>(value, 'The input'));
          for (const tag of tagsOf(input)) unseen.delete(tag);
        } catch (error) {
          // A message that cannot be read will cause no turn.
          if (error instanceof StoreError) throw error;
        }
      }
    }
    return unseen;
  }

  /** The inboxes that could hold a message about the findings. It may lie in any partition, if the queue has grown. */
  private async inboxesToRead(unconfirmed: FirstDiagnosis[]): Promise<string[]> {
    const { mesh, storeRetry } = this;
    const names = new Set<string | undefined>();
    for (const [{ taskQueue }, findings] of unconfirmed)
      for (const { unless, inbox } of findings) if (unless) names.add(inbox ?? taskQueue);
    if (names.delete(undefined)) {
      await withRetries(storeRetry, async () => {
        for await (const taskQueue of mesh.taskQueues()) names.add(taskQueue);
      });
    }
    return [...names] as string[];
  }

  private record(finding: RepairFinding): void {
    const { counts, findings } = this.report;
    counts[finding.problem] = (counts[finding.problem] ?? 0) + 1;
    if (findings.length < MAX_FINDINGS_REPORTED) findings.push(finding);
    this.options.onFinding?.(finding);
  }
}

function rethrow(error: unknown): never {
  throw error;
}
