// Lets runs share one evaluation of a bundle. It works on the bundle as stored, so the format knows nothing of it.
//
// 1. `rewrite.ts` makes the code call a hook before each assignment, and take a guard in place of each built-in function
//    that changes its arguments. Code from `new Function()` is rewritten too.
// 2. A `Snapshot` evaluates the top-level statements up to the first that would differ between runs, and finds every
//    object that they leave. A run goes on from that statement, so the order of evaluation never changes.
// 3. A run's `View` notes what the run changes of those objects and variables. Before another run's code runs, the
//    changes are undone, and that run's are made again.
// 4. A change that cannot be undone is stopped before it happens, with a `RerunError`. The driver then drops the
//    execution, and replays the run on a shorter snapshot.
//
// Three rules know of libraries, and only for speed: lodash's reading of the clock as it loads, the default options of
// `Intl.DateTimeFormat`, and `zod-parsers.ts`.
import { checkBudget, RunawayError } from '../../execution/budget';
import { currentRun } from '../../execution/context';
import type { WorkflowModule } from '../../execution/host';
import type { LiveRun, RuntimeHost } from '../../execution/live-run';
import { RerunError } from '../../execution/module-state';
import { FORMAT_1_GLOBALS, GLOBALS, type Globals } from '../globals';
import { isolateAsyncWork } from './async-work';
import { findUsedPatch, withoutPatches } from './built-ins';
import { compileRewritten } from './compile';
import { UnsupportedCodeError } from './edits';
import { withGuards } from './host-modules';
import { markHostObjects } from './objects';
import { describeCost } from './report';
import { LOADER, rewriteBundle } from './rewrite';
import { type Cause, type RewrittenCode, Snapshot } from './snapshot';

/** Each snapshot holds a copy of the bundle's objects. */
const MAX_SNAPSHOTS = 4;
/** How often to take a snapshot again, each time ending before the obstacle that the last try met. */
const MAX_TRIES = 4;
/** Bounds what is remembered of workflow types and runs. To forget one costs it another try. */
const MAX_REMEMBERED = 1_000;

export interface BundleSource {
  /** As `instrument` has left it. */
  script: string;
  filename: string;
  preloaded: string[];
  /** If false, a snapshot has the preloaded modules and no statement of any other. */
  shareModules: boolean;
  modules: Record<string, unknown>;
  requireFrom(modules: Record<string, unknown>): (name: string) => unknown;
}

/** Chooses the snapshot for each run: the longest, unless runs of its type have done something that cannot be undone. */
export class SharedBundle {
  readonly script: string;
  /** Where a position of `script` was in the source's script. Both count from 0. */
  readonly originalColumn: (line: number, column: number) => number;

  private readonly code: RewrittenCode;
  private readonly maxStatements: number;
  /** By the most statements that they may have. Undefined means that each run evaluates the whole bundle. */
  private readonly snapshots = new Map<number, Snapshot | undefined>();
  private readonly causes = new Map<string, Cause>();
  private readonly privateRuns = new Set<string>();
  private inFormat1: SharedBundle | undefined;

  /** Throws an `UnsupportedCodeError` if the bundle cannot be shared at all. */
  static create(source: BundleSource): SharedBundle {
    const { script, preloaded } = source;
    const patch = preloaded.length === 0 && findUsedPatch(script);
    if (patch) throw new UnsupportedCodeError(`uses ${patch}(), which other code has put on a built-in object`);
    const head = `(function (module, exports, require, globalThis, global, self, ${LOADER}) {`;
    return new SharedBundle(source, rewriteBundle(`${head}\n${script}\n})`), GLOBALS);
  }

  private constructor(
    private readonly source: BundleSource,
    private readonly rewritten: ReturnType<typeof rewriteBundle>,
    globals: Globals,
  ) {
    const { filename, preloaded, shareModules, modules, requireFrom } = source;
    this.maxStatements = shareModules ? Infinity : 0;
    const evaluate = compileRewritten<(...args: unknown[]) => () => void>(rewritten.script, globals.byName, {
      filename,
      lineOffset: -1,
    })();
    this.script = rewritten.script.slice(rewritten.script.indexOf('\n') + 1);
    this.originalColumn = (line, column) => rewritten.originalColumn(line + 1, column);

    const guarded = Object.fromEntries(Object.entries(modules).map(([name, module]) => [name, withGuards(module)]));
    const require = requireFrom(guarded);
    // Jetmesh's entries have getters for their exports.
    const exported = Object.values(guarded).flatMap((module) => [module, ...Object.values(module as object)]);
    markHostObjects([GLOBALS.shared, FORMAT_1_GLOBALS.shared, require, ...exported]);
    this.code = {
      declare: (module, global, loader) =>
        evaluate(module, (module as { exports: object }).exports, require, global, global, global, loader),
      globals,
      owners: rewritten.owners,
      preloaded,
    };
  }

  /** Runs of format 1 have other globals, and so snapshots of their own. */
  forFormat1(): SharedBundle {
    return (this.inFormat1 ??= new SharedBundle(this.source, this.rewritten, FORMAT_1_GLOBALS));
  }

  /** Takes the first snapshot ahead of the first run. */
  prepare(host: RuntimeHost): void {
    this.snapshotFor(host, '');
  }

  /** Undefined if the run must evaluate the whole bundle. */
  instantiate(run: LiveRun): WorkflowModule | undefined {
    const { workflowType } = run.started.spec;
    if (this.privateRuns.has(run.runId)) return undefined;
    const snapshot = this.snapshotFor(run.host, workflowType);
    return snapshot?.instantiate(run, (obstacle) => {
      if (!obstacle) remember(this.privateRuns).add(run.runId);
      else if (obstacle.statement < (this.causes.get(workflowType)?.statement ?? Infinity)) {
        remember(this.causes).set(workflowType, snapshot.explain(obstacle));
      }
    });
  }

  private snapshotFor(host: RuntimeHost, workflowType: string): Snapshot | undefined {
    const cause = this.causes.get(workflowType);
    let limit = Math.min((cause?.statement ?? Infinity) - 1, this.maxStatements);
    if (!this.snapshots.has(limit) && this.snapshots.size >= MAX_SNAPSHOTS) {
      limit = Math.max(-1, ...[...this.snapshots.keys()].filter((other) => other < limit));
    }
    if (!this.snapshots.has(limit)) this.add(host, limit, cause, cause ? `the workflow ${workflowType}` : 'a workflow');
    return this.snapshots.get(limit);
  }

  private add(host: RuntimeHost, limit: number, cause: Cause | undefined, whose: string): void {
    const giveUp = (reason: string): void => {
      this.snapshots.set(limit, undefined);
      host.logger.warn(`Each run of ${whose} evaluates the whole bundle, since it ${reason}.`);
    };
    try {
      const [snapshot, patch] = isolateAsyncWork(() => withoutPatches(() => this.take(host, limit, cause, whose)));
      if (patch) giveUp(`puts ${patch} on a built-in object`);
      else this.snapshots.set(limit, snapshot);
    } catch (error) {
      if (!(error instanceof RunawayError)) throw error;
      // A snapshot costs several evaluations, and the run's budget may allow for one.
      giveUp('could not be loaded for sharing within workflowTaskTimeout');
      const rerun = new RerunError();
      currentRun('A workflow bundle').bug = { error: rerun };
      throw rerun;
    }
  }

  private take(host: RuntimeHost, limit: number, cause: Cause | undefined, whose: string): Snapshot | undefined {
    let snapshot: Snapshot;
    for (let tries = 1; ; tries++) {
      snapshot = new Snapshot(this.code, Math.max(limit, 0), host);
      // If the budget has aborted the loading, this throws too, so that no half-loaded snapshot is kept.
      checkBudget();
      if (!snapshot.cause || limit <= 0) break;
      cause = snapshot.cause;
      limit = tries < MAX_TRIES ? cause.statement - 1 : 0;
    }
    if (cause) {
      // The first time includes compiling.
      snapshot.measure(host);
      const warning = describeCost(whose, snapshot.measure(host), cause);
      if (warning) host.logger.warn(warning);
    }
    const isWorthIt = limit > 0 || (limit === 0 && this.code.preloaded.length > 0);
    return isWorthIt && !snapshot.cause ? snapshot : undefined;
  }
}

function remember<T extends Set<string> | Map<string, unknown>>(collection: T): T {
  if (collection.size >= MAX_REMEMBERED) collection.delete(collection.keys().next().value!);
  return collection;
}
