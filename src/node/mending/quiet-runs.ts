import { workflowCase } from '../../access/repair/cases';
import { ChurnMap } from '../../base/churn-map';
import type { Clock } from '../../base/clock';
import { type Head, openRun } from '../../engine/head';
import type { OpenWork } from '../../engine/open-work';
import type { TurnWatcher } from '../driver/context';
import type { SpotCheck } from './examine';

/** How long a turn may be overdue before its run is examined. */
const QUIET_MS = 15_000;
/** A run that needs no turn for longer than this is left to the slow check of all runs. */
const LONGEST_WAIT_MS = 3_600_000;
/** The list is cut to this length at each look, and may grow to twice that in between. */
const MAX_RUNS = 10_000;
const RUNS_PER_LOOK = 500;

/** Times by the clock's `elapsed`. */
interface Expectation {
  /** When to look because a turn is overdue that should have come at a known time. */
  overdueAtMs: number;
  /** When to look because the run waits for an activity or a child. The gaps between such looks double. */
  quietAtMs: number;
  gapMs: number;
}

/**
 * The runs from which this node expects a turn soon. Each turn renews its run's entry, so only a run that has gone
 * quiet is ever read. This finds a single lost message quickly, however many runs the mesh has.
 */
export class QuietRuns implements TurnWatcher {
  /** The run that has been quiet for longest comes first. */
  private readonly runs = new ChurnMap<string, Expectation>();

  constructor(private readonly clock: Clock) {}

  noteTurn(head: Head, work: OpenWork | undefined): void {
    const { runs, clock } = this;
    runs.take(head.workflowId);
    const run = openRun(head);
    if (!run || runs.size >= 2 * MAX_RUNS) return;
    const alarmInMs = run.alarms ? run.alarms[0] - clock.now() : Infinity;
    const waitsForOthers = run.openActivities.length > 0 || (work !== undefined && work.children.size > 0);
    if (!waitsForOthers && alarmInMs > LONGEST_WAIT_MS) return;
    const soonMs = clock.elapsed() + QUIET_MS;
    runs.set(head.workflowId, {
      overdueAtMs: alarmInMs > LONGEST_WAIT_MS ? Infinity : soonMs + Math.max(0, alarmInMs),
      quietAtMs: waitsForOthers ? soonMs : Infinity,
      gapMs: QUIET_MS,
    });
  }

  /** Says that the run should take a turn after this long, on this node or another. */
  expectTurn(workflowId: string, inMs: number): void {
    const { runs, clock } = this;
    if (inMs > LONGEST_WAIT_MS) return;
    const overdueAtMs = clock.elapsed() + QUIET_MS + Math.max(0, inMs);
    const known = runs.get(workflowId);
    if (known) known.overdueAtMs = Math.min(known.overdueAtMs, overdueAtMs);
    else if (runs.size < MAX_RUNS) runs.set(workflowId, { overdueAtMs, quietAtMs: Infinity, gapMs: QUIET_MS });
  }

  /** Examines runs that have gone quiet. Resolves to whether more are waiting for that. */
  async look(check: SpotCheck): Promise<boolean> {
    const { runs } = this;
    const nowMs = this.clock.elapsed();
    const due: [string, Expectation][] = [];
    for (const [workflowId, expected] of runs) {
      if (runs.size > MAX_RUNS) runs.take(workflowId);
      else if (Math.min(expected.overdueAtMs, expected.quietAtMs) <= nowMs) due.push([workflowId, expected]);
    }
    if (due.length === 0) return false;

    // A first look goes before a repeated one, which is less likely to find anything.
    const chosen = due.sort(([, a], [, b]) => a.gapMs - b.gapMs).slice(0, RUNS_PER_LOOK);
    await check.examine((search) => chosen.map(([workflowId]) => workflowCase(search, workflowId)));
    for (const [workflowId, expected] of chosen) {
      if (runs.get(workflowId) !== expected) continue;
      if (expected.overdueAtMs <= nowMs) expected.overdueAtMs = Infinity;
      if (expected.quietAtMs <= nowMs) {
        expected.gapMs *= 2;
        expected.quietAtMs = expected.gapMs > LONGEST_WAIT_MS ? Infinity : nowMs + expected.gapMs;
      }
      if (expected.overdueAtMs === Infinity && expected.quietAtMs === Infinity) runs.take(workflowId);
    }
    return due.length > chosen.length;
  }
}
