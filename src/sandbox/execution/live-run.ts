import type { Cancel } from '../../base/clock';
import { IllegalStateError } from '../../base/errors';
import { LazyMap } from '../../base/lazy-map';
import { SeededRandom } from '../../base/seeded-random';
import type { Command, EventOf, News, RunOutcome } from '../../engine/events';
import type { FeatureRefusal } from '../../engine/feature-records';
import { isCancellation, TemporalFailure } from '../../model/failures';
import { mergeSearchAttributes } from '../../model/search-attributes';
import type { Emitted } from '../../model/topics';
import type { StoredFailure, StoredPayload, StoredPayloadMap, StoredSearchAttributes } from '../../model/values';
import type { Converter } from '../../payload/converter';
import { CancellationScope } from './cancellation-scope';
import { ContinueAsNew } from './continue-as-new';
import { describeLiveRun } from './describe-run';
import type { FeatureCode } from './feature-code';
import type { Host, SandboxParts } from './host';
import type { WorkflowInfo } from './info';
import type {
  WorkflowInboundCallsInterceptor,
  WorkflowInternalsInterceptor,
  WorkflowOutboundCallsInterceptor,
} from './interceptors';
import type { ModuleState } from './module-state';
import type { Tracer } from './tracer';

export type RuntimeHost = Host<LiveRun>;
export type Sandbox = SandboxParts<LiveRun>;
export type SandboxFeature = FeatureCode<LiveRun>;
export type RunTracer = Tracer<LiveRun>;

/** A class of which a run has at most one instance, such as its handlers or a feature's state. */
type Part<T> = new (run: LiveRun) => T;

type NewsOf<T extends News['type']> = Extract<News, { type: T }>;

type ChildNews =
  | NewsOf<'childStarted' | 'childRefused' | 'childClosed'>
  | { type: 'childPublished'; runId: string; result: StoredPayload };

export const SIDE_EFFECT = 'A sideEffect() closure';

export interface Condition {
  /** It is also tested while news is delivered, before anything that awaits has resumed. */
  isEager?: boolean;
  test(): boolean;
  resolve(): void;
}

/** The state that one run's code reaches through the workflow API. */
export class LiveRun {
  readonly rootScope: CancellationScope = new CancellationScope(undefined, this);
  readonly inbound: WorkflowInboundCallsInterceptor[] = [];
  readonly outbound: WorkflowOutboundCallsInterceptor[] = [];
  /** Unset if it has none. */
  internals: WorkflowInternalsInterceptor[] | undefined;
  converter: Converter;
  memo: StoredPayloadMap | undefined;
  searchAttributes: StoredSearchAttributes | undefined;
  failureClasses: (new (...args: any[]) => Error)[] = [];
  currentDetails = '';
  /** What the code exports, once it is loaded. */
  workflows!: Record<string, unknown>;
  /** Set if the run shares its modules with other runs. */
  moduleState: ModuleState | undefined;
  published: { result: StoredPayload } | undefined;
  keepOpenMs: number | undefined;
  isPastMain = false;
  openThreads = 0;
  /** From the first activation. A probe has none. */
  secretSeed: string | undefined;
  /** See `inFormat1Run`. */
  isFormat1 = false;

  readonly lastSeq = { timer: 0, activity: 0, child: 0, thread: 0, external: 0 };
  lastScheduledActivity = 0;
  readonly timers = new LazyMap<number, () => void>();
  readonly activities = new Map<number, (news: NewsOf<'activityClosed'>) => void>();
  readonly children = new LazyMap<number, (news: ChildNews) => void>();
  readonly externals = new LazyMap<number, (found: boolean, refusal?: FeatureRefusal) => void>();
  readonly conditions = new Set<Condition>();
  readonly patches = new Set<string>();

  /** The current activation, or the last. */
  activation: EventOf<'activated'>;
  /** While replaying: the commands that history holds for this activation. */
  recorded: Command[] | undefined;
  sideEffectCursor = 0;
  commands: Command[] = [];
  /** Logs and sink calls, held back until the activation is stored so that none is made twice. */
  outputs: (() => void)[] = [];
  /** What the code has published with `emit()`, held back in the same way. */
  emitted: Emitted[] | undefined;
  outcome: RunOutcome | undefined;
  /** The first thing that went wrong with the code itself. The activation is then discarded. */
  bug: { error: unknown } | undefined;
  isActive = false;
  /** Names the part of users' code that is running, if that part may change nothing. */
  readOnly: string | undefined;
  /** Where the code is waiting. Collected only in a replay made to answer a stack trace query. */
  waits: Set<Error> | undefined;

  private parts: Map<Part<unknown>, unknown> | undefined;
  private generator: SeededRandom | undefined;
  private cachedInfo: WorkflowInfo | undefined;

  constructor(
    readonly host: RuntimeHost,
    readonly workflowId: string,
    readonly runId: string,
    readonly started: EventOf<'started'>,
  ) {
    this.converter = host.converter;
    this.memo = started.spec.memo;
    this.published = started.lineage.published;
    this.searchAttributes =
      started.spec.searchAttributes && mergeSearchAttributes(undefined, started.spec.searchAttributes);
    this.activation = { type: 'activated', atMs: started.atMs, historyLength: 1, historySize: 0 };
  }

  /** A run that goes nowhere, in which code can be loaded. */
  static probe(host: RuntimeHost, taskQueue: string): LiveRun {
    const atMs = host.clock.now();
    const spec = { workflowType: '', taskQueue, args: [] };
    const lineage = { chainId: '', chainStartedAtMs: atMs, attempt: 1 };
    const run = new LiveRun(host, '', '', { type: 'started', atMs, spec, lineage, seed: '' });
    run.isActive = true;
    return run;
  }

  get isReplaying(): boolean {
    return this.recorded !== undefined;
  }

  /** What a side effect reads is recorded, so it may see the real time. */
  get isInSideEffect(): boolean {
    return this.readOnly === SIDE_EFFECT;
  }

  get info(): WorkflowInfo {
    return (this.cachedInfo ??= describeLiveRun(this));
  }

  /** The run's instance of `Type`, made at its first use, so that a run pays only for what its code uses. */
  part<T>(Type: Part<T>): T {
    let part = this.partIfUsed(Type);
    if (!part) (this.parts ??= new Map()).set(Type, (part = new Type(this)));
    return part;
  }

  partIfUsed<T>(Type: Part<T>): T | undefined {
    return this.parts?.get(Type) as T | undefined;
  }

  refreshInfo(): void {
    this.cachedInfo = undefined;
  }

  /** Code that replay skips must not draw from the run's own sequence. */
  get random(): SeededRandom {
    if (this.readOnly) return new SeededRandom(`${this.host.clock.elapsed()} ${Math.random()}`);
    return (this.generator ??= new SeededRandom(this.started.seed));
  }

  /** Throws unless the code may decide something now. */
  checkWritable(): void {
    if (this.readOnly) {
      throw new IllegalStateError(`${this.readOnly} may not change the workflow. Use a signal or an update handler.`);
    }
    if (!this.isActive) {
      throw new IllegalStateError(
        'Workflow code went on outside its turn, so it has awaited something that is not durable, such as I/O or ' +
          "a real timer. Move that into an activity, or use the workflow's sleep().",
      );
    }
  }

  nextSeq(kind: keyof LiveRun['lastSeq']): number {
    this.checkWritable();
    return ++this.lastSeq[kind];
  }

  emit(command: Command): void {
    this.checkWritable();
    this.commands.push(command);
  }

  withoutChanges<T>(what: string, fn: () => T): T {
    const before = this.readOnly;
    this.readOnly = what;
    try {
      return fn();
    } finally {
      this.readOnly = before;
    }
  }

  startTimer(durationMs: number, onFire: () => void, seq = this.nextSeq('timer')): Cancel {
    this.emit({ type: 'timerStarted', seq, durationMs: Math.max(1, Math.ceil(durationMs)) });
    this.timers.set(seq, onFire);
    return () => {
      if (this.timers.delete(seq)) this.emit({ type: 'timerCancelled', seq });
    };
  }

  /** Marks a promise as something that the code waits for. */
  watch<T>(promise: Promise<T>): Promise<T> {
    const { waits } = this;
    if (!waits) return promise;
    const wait = new Error('waiting');
    const end = (): void => void waits.delete(wait);
    waits.add(wait);
    promise.then(end, end);
    return promise;
  }

  finish(outcome: RunOutcome): void {
    if (this.isActive) this.outcome ??= outcome;
  }

  /** Takes what escaped the workflow function or a signal handler. Only a failure ends the run; a bug pauses it. */
  escape(error: unknown): void {
    if (error instanceof ContinueAsNew) this.finish({ status: 'CONTINUED_AS_NEW', next: error.next });
    else if (this.rootScope.consideredCancelled && isCancellation(error)) this.finish({ status: 'CANCELLED' });
    else if (this.isFailure(error)) this.finish({ status: 'FAILED', failure: this.toFailure(error) });
    else this.reportBug(error);
  }

  reportBug(error: unknown): void {
    this.bug ??= { error };
  }

  isFailure(error: unknown): boolean {
    if (error instanceof TemporalFailure || this.failureClasses.some((type) => error instanceof type)) return true;
    const { '*': forAll = [], [this.started.spec.workflowType]: forType = [] } = this.host.failureErrorTypes ?? {};
    const names = [forAll, forType].flat();
    for (let type = error; typeof type === 'object' && type !== null; type = Object.getPrototypeOf(type)) {
      if (names.includes(type.constructor?.name) || names.includes((type as Error).name)) return true;
    }
    return false;
  }

  toFailure(error: unknown): StoredFailure {
    this.moduleState?.enter();
    let link = error;
    for (let depth = 0; link instanceof Error && depth < 20; link = link.cause, depth++) {
      if (typeof link.stack !== 'string') continue;
      const explanation = this.host.code.explain?.(link.stack);
      Reflect.set(link, 'stack', this.host.code.mapStack(link.stack));
      if (explanation) Reflect.set(link, 'message', `${link.message}. ${explanation}`);
    }
    return this.converter.toFailure(error);
  }
}
