import { conditionAtRest } from '../../../sandbox/api/conditions';
import {
  ApplicationFailure,
  CancellationScope,
  CancelledFailure,
  defineQuery,
  defineSignal,
  now,
  publishResult,
  random,
  setHandler,
  sleep,
  upsertSearchAttributes,
  workflowInfo,
} from '../../workflow';
import type { Activity, Graph } from '../manifest/model';
import type { Scope } from '../mapping/compile';
import { compactTime } from '../mapping/dates';
import { visibleData } from '../mapping/job-data';
import type { Fields } from '../mapping/values';
import { checkJobId, expireOf, textOf } from './addressing';
import { Checkpoints } from './checkpoints';
import type { JobContext } from './context';
import { checkSchema, Interpreter, type Environment } from './interpreter';
import { sendSignal, signalJob, tellSubscribers, unindex } from './messages';
import * as Protocol from './protocol';
import { drawJob, exportJob } from './reports';
import { payloadScope, scopeAt, type World } from './scope';
import { exposeChanges } from './search-fields';
import { type Checkpoint, type Frame, JobState, type Step, type Wait, waitKey } from './state';
import { bucketName, statsAttributes } from './stats';
import { CHILD_IS_GONE, Waits } from './waits';

const WORLD: World = { now, random };
const MAX_RECENT_FRAMES = 2_000;

/**
 * One run of a job. It feeds steps to the interpreter, and carries out the interpreter's requests through the workflow
 * API.
 */
export class Job implements Environment, JobContext {
  readonly rootScope = CancellationScope.current();
  readonly workflowId: string;
  readonly gid: string;
  readonly state: JobState;
  busyCount = 0;
  /** How many of the calls in flight must finish before the job may end. */
  private endDelayingCount = 0;
  private readonly createdMs: number;
  private readonly interpreter: Interpreter;
  private readonly waits = new Waits(this);
  private readonly checkpoints = new Checkpoints(this);
  /** The latest frames, for `export`. */
  private readonly recentFrames: Frame[] = [];
  private exposed: Fields | undefined;
  private isPumping = false;

  constructor(
    readonly graph: Graph,
    { checkpoint, ...options }: Protocol.JobOptions & { checkpoint?: Checkpoint },
  ) {
    const info = workflowInfo();
    this.workflowId = info.workflowId;
    this.gid = info.firstExecutionRunId;
    this.createdMs = info.startTime.getTime();
    const { fields: data, ...given } = options;
    this.state = checkpoint
      ? JobState.restore(graph, checkpoint)
      : new JobState({ ...given, data, status: 1, expire: 1 });
    this.exposed = checkpoint?.facts.data;
    this.interpreter = new Interpreter(graph, this.state, this);
  }

  get isOver(): boolean {
    return this.state.facts.status <= 0 || this.rootScope.consideredCancelled;
  }

  async run(payload: unknown, isResumed: boolean): Promise<Protocol.JobOutput> {
    const { facts } = this.state;
    try {
      checkJobId(this.jobId);
    } catch (error) {
      throw ApplicationFailure.nonRetryable((error as Error).message, 'TypeError');
    }
    if (facts.pending !== undefined) return this.reserve(facts.pending);
    if (isResumed) this.waits.resume();
    else this.interpreter.start(payload, (scope) => this.label(payload, scope));
    if (isResumed && facts.announcedMs !== undefined) this.expireLater();
    this.listen();
    this.pump();
    await CancellationScope.nonCancellable(async () => {
      while (!this.isOver) {
        await conditionAtRest(() => this.isOver || this.checkpoints.isDue);
        if (!this.isOver) await this.checkpoints.take();
        this.pump();
      }
      if (facts.status > 0) this.interrupt(undefined, { reason: `job [${this.jobId}] cancelled`, descend: true });
      if (this.endDelayingCount > 0) await conditionAtRest(() => this.endDelayingCount === 0);
      this.announce();
      if (this.endDelayingCount > 0) await conditionAtRest(() => this.endDelayingCount === 0);
    });

    const output = this.output();
    if (this.rootScope.consideredCancelled) throw new CancelledFailure('Workflow cancelled');
    if (!facts.error) return output;
    throw ApplicationFailure.nonRetryable(facts.error.message, Protocol.JOB_FAILURE, output);
  }

  push(step: Step): void {
    this.state.steps.push(step);
    this.pump();
  }

  track<T>(
    call: Promise<T>,
    onValue?: (value: T) => void,
    onError?: (error: unknown) => void,
    delaysEnd = false,
  ): void {
    const count = (change: number): void => {
      this.busyCount += change;
      if (delaysEnd) this.endDelayingCount += change;
    };
    count(1);
    call.then(
      (value) => (count(-1), onValue?.(value)),
      (error: unknown) => (count(-1), onError?.(error)),
    );
  }

  tell(workflowId: string, name: string, ...args: unknown[]): void {
    const scope = new CancellationScope({ cancellable: false, parent: this.rootScope });
    this.track(
      scope.run(() => signalJob(workflowId, name, ...args)),
      undefined,
      undefined,
      true,
    );
  }

  failLate(message: string): void {
    this.state.facts.error ??= { message, code: 500 };
    if (!this.isOver) this.announce();
  }

  now(): number {
    return now();
  }

  scopeAt(frame: Frame): Scope {
    return scopeAt(this.graph, frame, WORLD, (needsMetadata) => ({
      data: this.state.facts.data,
      metadata: needsMetadata && this.metadata(),
    }));
  }

  begin(wait: Wait, scope: Scope): void {
    this.waits.begin(wait, scope);
  }

  signal(activity: Activity, scope: Scope): void {
    sendSignal(this, activity, scope);
  }

  record(frame: Frame): void {
    if (this.recentFrames.push(frame) >= 2 * MAX_RECENT_FRAMES) this.recentFrames.splice(0, MAX_RECENT_FRAMES);
  }

  interrupt(jobId: string | undefined, options: Protocol.InterruptOptions): void {
    const { facts, waits } = this.state;
    if (jobId !== undefined && jobId !== this.jobId) {
      return this.tell(Protocol.qualify(this.graph.app.id, jobId), Protocol.INTERRUPT_SIGNAL, options);
    }
    if (facts.status <= 0 && facts.status !== Protocol.RESERVED) return;
    const { reason: message = `job [${this.jobId}] interrupted`, code, stack } = options;
    if (options.throw !== false)
      facts.error ??= { ...Protocol.errorDataOf({ data: { code, message, stack }, code: 410 }), job_id: this.jobId };
    facts.status = Protocol.INTERRUPTED;
    for (const wait of options.descend ? waits.values() : []) {
      // Another job may have taken the child's id, so the signal names the parent, and only its own child obeys.
      if (wait.child !== undefined)
        this.tell(wait.child, Protocol.INTERRUPT_SIGNAL, options, this.waits.parentOf(wait));
    }
  }

  emit(): void {
    if (this.state.facts.announcedMs === undefined) this.publish({ status: 'pending', code: 202 });
  }

  announce(): void {
    const { facts } = this.state;
    if (facts.announcedMs !== undefined) return;
    facts.announcedMs = now();
    const isChecked = this.graph.outputSchema && !facts.error && facts.status >= 0;
    const refusal =
      isChecked && checkSchema(this.graph.outputSchema, visibleData(facts.data) ?? {}, 422, "The job's output");
    if (refusal) facts.error = Protocol.errorDataOf(refusal);
    this.publish(facts.error ? { status: 'error', code: facts.error.code, data: facts.error } : {});
    if (!this.isOver) this.expireLater();
  }

  private publish(reply: Protocol.Reply): void {
    const { publishes, app } = this.graph;
    const { parent, data } = this.state.facts;
    if (publishes !== undefined) tellSubscribers(app.id, publishes, this.output());
    if (parent && !parent.isDetached)
      this.tell(parent.workflowId, Protocol.REPLY_SIGNAL, parent, { data: visibleData(data), ...reply });
    else if (!this.isOver) publishResult(this.output());
  }

  /** Activities that are open after the output was announced stay live until the job expires. */
  private expireLater(): void {
    const { facts } = this.state;
    if (facts.expire <= 0) return;
    const timer = this.rootScope.run(() => sleep(facts.announcedMs! + facts.expire * 1_000 - now()));
    timer.then(() => (facts.status = Math.min(facts.status, 0))).catch(() => {});
  }

  private async reserve(seconds: number): Promise<Protocol.JobOutput> {
    const { facts } = this.state;
    facts.status = Protocol.RESERVED;
    this.listen();
    await conditionAtRest(() => facts.status !== Protocol.RESERVED, seconds * 1_000);
    return this.output();
  }

  private pump(): void {
    if (this.isPumping) return;
    this.isPumping = true;
    const { steps } = this.state;
    const drain = (): void => {
      while (steps.length > 0 && !this.isOver && !this.checkpoints.isDue) {
        this.checkpoints.countStep();
        this.interpreter.take(steps.shift()!);
      }
      this.isPumping = false;
      this.expose();
    };
    // Steps run in the root scope, since a reply may arrive in the scope of its wait, which has just been cancelled.
    if (CancellationScope.current() === this.rootScope) drain();
    else void this.rootScope.run(async () => drain());
  }

  private label(payload: unknown, scope: Scope): void {
    const { graph } = this;
    const { facts } = this.state;
    const bare = payloadScope(graph, payload, WORLD);
    facts.expire = expireOf(graph, bare);
    facts.key = textOf(graph.stats.key?.(bare), 'The key');
    if (facts.key !== undefined) upsertSearchAttributes(statsAttributes(graph, scope, facts.key, this.createdMs));
  }

  private expose(): void {
    const { data, hasEntity } = this.state.facts;
    if (data === undefined || data === this.exposed) return;
    exposeChanges(this.exposed, data, hasEntity ?? this.graph.trigger.mappers.entity !== undefined);
    this.exposed = data;
  }

  private listen(): void {
    const { state, graph } = this;
    const onSignal = (name: string, handler: (...args: any[]) => void): void =>
      setHandler(defineSignal<any[]>(name), handler);
    const onQuery = (name: string, handler: (...args: any[]) => unknown): void =>
      setHandler(defineQuery<unknown, any[]>(name), handler);
    onQuery(Protocol.STATE_QUERY, () => ({ metadata: this.metadata(), data: state.facts.data }));
    onQuery(Protocol.EXPORT_QUERY, (withInputs: boolean) => exportJob(state, this.recentFrames, withInputs));
    onQuery(Protocol.DIAGRAM_QUERY, () => drawJob(graph, state, this.isOver));
    // A handler that threw would pause the job for good, so a malformed signal is dropped.
    onSignal(Protocol.REPLY_SIGNAL, (to?: Protocol.Addressee, reply?: Protocol.Reply) => {
      if (to?.gid !== this.gid || !reply) return;
      const wait = state.waits.get(waitKey(to.aid, to.dad));
      if (wait?.serial === to.serial) this.waits.reply(wait, reply);
    });
    onSignal(Protocol.INTERRUPT_SIGNAL, (options?: Protocol.InterruptOptions, parent?: Protocol.ParentJob) => {
      if (!parent || this.isChildOf(parent)) this.interrupt(undefined, options ?? {});
    });
    onSignal(Protocol.EVICT_SIGNAL, (token: string) => this.waits.evict(token));
    onSignal(Protocol.UNINDEX_SIGNAL, unindex);
    onSignal(Protocol.PROBE_SIGNAL, (asker?: Protocol.ParentJob) => {
      if (typeof asker?.workflowId !== 'string') return;
      if (!this.isChildOf(asker)) this.tell(asker.workflowId, Protocol.REPLY_SIGNAL, asker, CHILD_IS_GONE);
    });
  }

  private isChildOf(asker: Protocol.ParentJob): boolean {
    const { parent } = this.state.facts;
    return parent !== undefined && Protocol.toGuid(parent) === Protocol.toGuid(asker);
  }

  private get jobId(): string {
    return Protocol.unqualify(this.graph.app.id, this.workflowId);
  }

  private output(): Protocol.JobOutput {
    const data = visibleData(this.state.facts.data);
    return { metadata: this.metadata(), ...(data && { data }) };
  }

  private metadata(): Protocol.JobMetadata {
    const { graph, createdMs } = this;
    const { status, expire, key, error, parent } = this.state.facts;
    return {
      jid: this.jobId,
      gid: this.gid,
      app: graph.app.id,
      vrs: graph.app.version,
      tpc: graph.topic,
      aid: graph.trigger.id,
      ts: bucketName(graph, createdMs),
      jc: compactTime(createdMs),
      ju: compactTime(now()),
      js: status,
      expire,
      ...(key !== undefined && { key }),
      ...(error && { err: JSON.stringify(error) }),
      ...(parent && {
        pj: Protocol.unqualify(graph.app.id, parent.workflowId),
        pg: parent.gid,
        pa: parent.aid,
        pd: parent.dad,
      }),
    };
  }
}
