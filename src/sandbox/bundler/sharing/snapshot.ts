import { ambient } from '../../../base/ambient';
import { messageOf } from '../../../base/show';
import { copyClasses } from '../../../payload/classes';
import type { WorkflowModule } from '../../execution/host';
import { LiveRun, type RuntimeHost } from '../../execution/live-run';
import { FORMAT_1_GLOBALS, type Globals } from '../globals';
import { watchAsyncWork } from './async-work';
import { Loader } from './loader';
import { findObjects, findObstacle, watch } from './objects';
import { type CapturedScope, Recording, recording, type Root } from './recording';
import { known, type Obstacle, type Refusal, type Shared, View, type ViewBase, type Watched } from './view';
import { compileZodParsers } from './zod-parsers';

const STARTS_ASYNC_WORK = 'starts asynchronous work as it loads';

export interface RewrittenCode {
  /** Declares the bundle's modules, and returns the function that loads them. */
  declare(module: object, global: object, loader: Loader): () => void;
  globals: Globals;
  owners: (string | undefined)[];
  preloaded: string[];
}

/** An obstacle, with the module that has it if that is known. */
export type Cause = Obstacle & { module?: string };

/** A bundle, evaluated once as far as that gives every run the same. Runs then use it through views of their own. */
export class Snapshot implements ViewBase {
  readonly watched: Watched[] = [];
  damage: Error | undefined;
  /** Set if the snapshot went too far, and so is of no use. */
  readonly cause: Cause | undefined;
  readonly isComplete: boolean;

  private readonly module = { exports: {} as WorkflowModule };
  private readonly loader = new Loader();
  private readonly probe: LiveRun;
  private readonly entry: () => void;
  private readonly loadTimes: Recording['loadTimes'];

  /** Evaluates the first `limit` statements, in a run that goes nowhere. */
  constructor(code: RewrittenCode, limit: number, host: RuntimeHost) {
    const { loader, module } = this;
    const global = code.globals.createObject();
    const notes = new Recording();
    const probe = (this.probe = LiveRun.probe(host, ''));
    probe.isFormat1 = code.globals === FORMAT_1_GLOBALS;
    this.loadTimes = notes.loadTimes;
    let fixed: object[] = [];
    let culprit: string | undefined;
    const obstruct = (reason: string): void => {
      if (!notes.obstacle) culprit = loader.currentModule;
      notes.obstruct(reason);
    };
    const scope = new Proxy(probe.rootScope, {
      get(target, key) {
        obstruct('uses the time, a random number, the console or the run as it loads');
        return Reflect.get(target, key);
      },
    });
    let isPreloaded: (scope: CapturedScope, index: number) => boolean;
    try {
      recording.current = notes;
      this.entry = code.declare(module, global, loader);
      isPreloaded = ambient.run(probe.rootScope, () => this.preload(code, notes, global));
      const [isComplete, unfinishedAt] = watchAsyncWork(
        () => ambient.run(scope, () => loader.runUpTo(this.entry, limit, notes)),
        () => obstruct(STARTS_ASYNC_WORK),
        () => notes.statement,
      );
      this.isComplete = isComplete;
      if (!notes.obstacle) fixed = compileZodParsers(notes.zodSchemas);
      if (unfinishedAt !== undefined && unfinishedAt < (notes.obstacle?.statement ?? Infinity)) {
        [notes.obstacle, culprit] = [{ statement: unfinishedAt, reason: STARTS_ASYNC_WORK }, undefined];
      }
    } finally {
      recording.current = undefined;
    }
    if (notes.obstacle)
      this.cause = { ...notes.obstacle, module: culprit ?? loader.moduleOf[notes.obstacle.statement] };
    else {
      notes.keep(module, global);
      const obstacle = this.track(notes, isPreloaded);
      for (const shared of fixed.map((object) => known.get(object))) if (shared) shared.isFixed = true;
      this.cause = obstacle && this.explain(obstacle);
    }
  }

  explain({ statement, reason }: Obstacle): Cause {
    const { moduleOf } = this.loader;
    // The strings of a template may have their number from a longer snapshot, and each rerun must share less.
    return { statement: Math.min(statement, moduleOf.length - 1), reason, module: moduleOf[statement] };
  }

  /** Gives the run its view, and evaluates for it what the snapshot lacks. */
  instantiate(run: LiveRun, onRefusal: Refusal): WorkflowModule {
    run.moduleState = new View(this, run, onRefusal);
    run.moduleState.enter();
    run.moduleState.check();
    copyClasses(this.probe, run);
    for (const setLoadTime of this.loadTimes.values()) setLoadTime(run.activation.atMs);
    if (!this.isComplete) this.entry();
    return this.module.exports;
  }

  /** The milliseconds that each module takes a run, beyond the snapshot. */
  measure(host: RuntimeHost): Map<string, number> {
    const timings = (this.loader.timings = new Map());
    const run = LiveRun.probe(host, '');
    run.isFormat1 = this.probe.isFormat1;
    try {
      ambient.run(run.rootScope, () => this.instantiate(run, () => {}));
    } catch {
      // A real run reports this, with its own arguments. The modules before it have been measured.
    }
    this.loader.timings = undefined;
    return timings;
  }

  /** What preloaded modules make is left out of the snapshot, and so is common to all runs. */
  private preload(
    { preloaded, owners }: RewrittenCode,
    notes: Recording,
    global: object,
  ): (scope: CapturedScope, index: number) => boolean {
    if (preloaded.length === 0) return () => false;
    const { scopes, roots } = notes;
    [notes.scopes, notes.roots] = [[], []];
    notes.leniently(() => notes.keep(...preloaded.map((name) => this.loader.load(name))));
    const begun = new Set<string | undefined>(this.loader.begun);
    const [top] = scopes;
    const isPreloaded = (scope: CapturedScope, index: number): boolean => scope === top && begun.has(owners[index]);
    const reached = [
      ...notes.roots,
      ...rootsOf(notes.scopes, () => true),
      ...rootsOf([top], isPreloaded),
      ...Object.values(global).map((value) => ({ value, statement: 0 })),
    ];
    for (const object of findObjects(reached, notes).keys()) {
      if (object !== global && object !== this.module && object !== this.module.exports) known.set(object, null);
    }
    [notes.scopes, notes.roots] = [scopes, roots];
    notes.loadTimes.clear();
    return isPreloaded;
  }

  private track(notes: Recording, isPreloaded: (scope: CapturedScope, index: number) => boolean): Obstacle | undefined {
    const roots = notes.roots.concat(rootsOf(notes.scopes, (scope, index) => !isPreloaded(scope, index)));
    let objects: Map<object, Shared>;
    try {
      objects = findObjects(roots, notes);
      const obstacle = findObstacle(objects);
      if (obstacle) return obstacle;
    } catch (error) {
      return { statement: 0, reason: `has an object that cannot be examined (${messageOf(error)})` };
    }
    for (const [object, shared] of objects) {
      known.set(object, shared);
      const watched = watch(object);
      if (watched) this.watched.push(watched);
    }
    for (const scope of notes.scopes) {
      for (let index = 0; index < scope.size; index++) if (!isPreloaded(scope, index)) scope.cells[index] = true;
    }
    return undefined;
  }
}

function rootsOf(scopes: CapturedScope[], isWanted: (scope: CapturedScope, index: number) => boolean): Root[] {
  return scopes.flatMap((scope) =>
    Array.from({ length: scope.size }, (_, index) => (isWanted(scope, index) ? [scope.rootAt(index)] : [])).flat(),
  );
}
