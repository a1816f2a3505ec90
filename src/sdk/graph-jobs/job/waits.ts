import {
  ApplicationFailure,
  CancellationScope,
  createHook,
  escalate,
  getExternalWorkflowHandle,
  now,
  rootCause,
  scheduleActivity,
  sleep,
  startChild,
  uuid4,
  WorkflowExecutionAlreadyStartedError,
} from '../../workflow';
import type { Scope } from '../mapping/compile';
import { compactTime } from '../mapping/dates';
import { isFields } from '../mapping/values';
import { graphOf, planStart, textOf } from './addressing';
import { untilBlocked } from './checkpoints';
import type { JobContext } from './context';
import {
  errorReply,
  EVICT_SIGNAL,
  fromHookMessage,
  JOB_FAILURE,
  type ParentJob,
  PROBE_SIGNAL,
  qualify,
  type Reply,
  WORKER_FAILURE,
  type WorkerCall,
} from './protocol';
import { keyOf, type Wait } from './state';

/** A worker may take as long as it likes. One that dies is noticed through its lease. */
const NO_TIMEOUT_MS = 3_650 * 86_400_000;
/** A worker decides on its own retries, but never learns that its reply could not be stored. */
const WORKER_RETRY = { nonRetryableErrorTypes: ['PayloadConverterError', 'ValueError'] };
const FIRST_PROBE_MS = 2_000;
const LONGEST_PROBE_MS = 3_600_000;
const FIRST_TAKEOVER_MS = 25;
const LONGEST_TAKEOVER_MS = 60_000;

export const CHILD_IS_GONE = errorReply(410, 'The child job ended without a reply. It was terminated or scrubbed.');

/** Carries out a job's waits through the workflow API, and turns whatever ends them into replies. */
export class Waits {
  /** Cancelling one stops the wait's timer and frees its tokens. */
  private readonly scopes = new Map<Wait, CancellationScope>();
  /** By token, the wait that listens to it. */
  private readonly listeners = new Map<string, { wait: Wait; scope: CancellationScope }>();

  constructor(private readonly job: JobContext) {}

  /** If it throws, nothing has begun. */
  begin(wait: Wait, scope: Scope): void {
    const { type, mappers } = wait.frame.instance.activity;
    const topic = textOf(mappers.topic?.(scope), 'The topic');
    if (type === 'hook') this.arm(wait);
    else if (topic === undefined) throw new TypeError('The topic has no value.');
    else if (type === 'worker') this.callWorker(wait, topic);
    else this.startChild(wait, topic, scope);
    this.job.state.waits.set(keyOf(wait), wait);
  }

  /** Takes up the waits of the run before this one. A worker's further replies and a child's come as signals. */
  resume(): void {
    for (const wait of this.job.state.waits.values()) {
      if (wait.child !== undefined) this.within(wait, () => this.watchChild(wait));
      else if (wait.tokens) this.arm(wait);
    }
  }

  /** A reply to a wait that has ended is dropped. */
  reply(wait: Wait | undefined, reply: Reply): void {
    const { state } = this.job;
    if (!wait || !this.isOpen(wait) || (reply.isReturned && wait.hasReturned)) return;
    if (reply.isReturned) wait.hasReturned = true;
    if (reply.status !== 'pending') {
      state.waits.delete(keyOf(wait));
      for (const token of wait.tokens ?? []) this.listeners.delete(token);
      this.scopes.get(wait)?.cancel();
      this.scopes.delete(wait);
    }
    this.job.push({ frame: wait.frame, reply });
  }

  private isOpen(wait: Wait): boolean {
    return this.job.state.waits.get(keyOf(wait)) === wait && !this.job.isOver;
  }

  private callWorker(wait: Wait, topic: string): void {
    const { instance, address, input } = wait.frame;
    const { id, retry } = instance.activity;
    const call: WorkerCall = { gid: this.job.gid, dad: address, serial: wait.serial, ...(retry && { retry }) };
    const options = {
      taskQueue: qualify(this.job.graph.app.id, topic),
      activityId: id,
      startToCloseTimeout: NO_TIMEOUT_MS,
      retry: WORKER_RETRY,
    };
    this.job.track(
      scheduleActivity<Reply | undefined>(topic, [input, call], options),
      (reply) => reply && this.reply(wait, reply),
      (error) => this.reply(wait, detailOf<Reply>(error, WORKER_FAILURE) ?? errorReply(500, messageOf(error))),
    );
  }

  /** The child outlives this run's checkpoints, so it replies by signal, and is not bound to the run. */
  private startChild(wait: Wait, topic: string, scope: Scope): void {
    const { instance, input } = wait.frame;
    const { jobId, workflowType, options } = planStart(graphOf(this.job.graph.app, topic), input, scope, uuid4);
    const parent = this.parentOf(wait);
    if (instance.activity.mappers.await?.(scope) === false) parent.isDetached = true;
    else wait.child = options.workflowId;
    const policies = {
      parentClosePolicy: 'ABANDON',
      cancellationType: 'ABANDON',
      versioningIntent: 'COMPATIBLE',
    } as const;
    this.job.track(
      startChild(workflowType, { ...options, ...policies, args: [input, { parent }] }),
      (child) => {
        const time = compactTime(now());
        if (parent.isDetached)
          return this.reply(wait, { data: { job_id: jobId, jc: time, ju: time }, isBuiltIn: true });
        // A child that ends by itself has sent its reply by then.
        child.result().catch((error: unknown) => detailOf(error, JOB_FAILURE) ?? this.reply(wait, CHILD_IS_GONE));
      },
      (error) => {
        const isTaken = error instanceof WorkflowExecutionAlreadyStartedError;
        this.reply(wait, isTaken ? errorReply(409, `Duplicate job: ${jobId}`) : errorReply(500, messageOf(error)));
      },
    );
  }

  parentOf({ frame, serial }: Wait): ParentJob {
    const { workflowId, gid } = this.job;
    return { workflowId, gid, aid: frame.instance.activity.id, dad: frame.address, serial };
  }

  /** Only the run that started a child hears that it was terminated. Later runs ask, ever more rarely. */
  private async watchChild(wait: Wait): Promise<void> {
    for (let delayMs = FIRST_PROBE_MS; ; delayMs = Math.min(delayMs * 4, LONGEST_PROBE_MS)) {
      await sleep(delayMs);
      const probe = getExternalWorkflowHandle(wait.child!).signal(PROBE_SIGNAL, this.parentOf(wait));
      await probe.catch(() => this.reply(wait, CHILD_IS_GONE));
    }
  }

  private arm(wait: Wait): void {
    const claims: Promise<void>[] = [];
    for (const [index, token] of wait.tokens!.entries()) {
      this.evict(token);
      const scope = new CancellationScope({ parent: this.scopeOf(wait) });
      this.listeners.set(token, { wait, scope });
      const listen = async (): Promise<void> => {
        if (index === 0 && wait.escalation) return this.escalate(wait, token);
        const hook = createHook({ token });
        claims.push(hook.ready);
        for await (const message of hook) this.reply(wait, fromHookMessage(message));
      };
      this.within(wait, () => this.takeOver(token, listen), scope);
    }
    if (!wait.escalation) this.armTimer(wait, claims);
  }

  private armTimer(wait: Wait, claims: Promise<void>[]): void {
    const { wakeAtMs } = wait;
    if (wakeAtMs === undefined) return;
    this.within(wait, async () => {
      await sleep(wakeAtMs - now());
      if (claims.length > 0) {
        // A signal that came early is delivered before the claim is answered, and wins.
        await Promise.allSettled(claims);
        await untilBlocked();
      }
      this.wake(wait);
    });
  }

  /** A later listener takes a key from an earlier one. In another job, that one is asked to give it up. */
  private async takeOver(token: string, listen: () => Promise<void>): Promise<void> {
    for (let delayMs = FIRST_TAKEOVER_MS; ; delayMs *= 2) {
      try {
        return await listen();
      } catch (error) {
        const holder = holderOf(error);
        if (!holder?.startsWith(qualify(this.job.graph.app.id, '')) || delayMs > LONGEST_TAKEOVER_MS) throw error;
        this.job.tell(holder, EVICT_SIGNAL, token);
        await sleep(delayMs);
      }
    }
  }

  /** Frees a key. The wait that had it is left with its timer and its other keys. */
  evict(token: string): void {
    const earlier = this.listeners.get(token);
    if (!earlier) return;
    const { wait, scope } = earlier;
    const hadTimer = wait.escalation !== undefined && wait.tokens![0] === token;
    wait.tokens = wait.tokens!.filter((other) => other !== token);
    this.listeners.delete(token);
    scope.cancel();
    if (!hadTimer) return;
    wait.escalation = undefined;
    this.armTimer(wait, []);
  }

  private async escalate(wait: Wait, token: string): Promise<void> {
    const { role, type, subtype, priority, description, metadata, entity, expiresAt, envelope } = wait.escalation!;
    const more = Object.entries({ entity, expiresAt, envelope }).filter(([, value]) => value !== undefined);
    for (;;) {
      const message = await escalate({
        token,
        role: textOf(role, 'The role') ?? 'default',
        type: textOf(type, 'The type'),
        subtype: textOf(subtype, 'The subtype'),
        description: textOf(description, 'The description'),
        priority: Number.isSafeInteger(Number(priority ?? NaN)) ? Number(priority) : undefined,
        metadata: { ...(isFields(metadata) && metadata), ...Object.fromEntries(more) },
        timeout: wait.wakeAtMs && Math.max(1, wait.wakeAtMs - now()),
      });
      if (message === false && wait.wakeAtMs !== undefined && now() >= wait.wakeAtMs) return this.wake(wait);
      this.reply(wait, message === null ? errorReply(410, 'The escalation was cancelled.') : fromHookMessage(message));
      if (!this.isOpen(wait)) return;
    }
  }

  private wake(wait: Wait): void {
    this.reply(wait, { data: { timestamp: now() }, isBuiltIn: true });
  }

  private scopeOf(wait: Wait): CancellationScope {
    if (!this.scopes.has(wait)) this.scopes.set(wait, new CancellationScope({ parent: this.job.rootScope }));
    return this.scopes.get(wait)!;
  }

  private within(wait: Wait, work: () => Promise<void>, scope = this.scopeOf(wait)): void {
    scope.run(work).catch((error: unknown) => {
      if (!scope.consideredCancelled) this.reply(wait, errorReply(holderOf(error) ? 409 : 500, messageOf(error)));
    });
  }
}

/** The workflow that has a token, if that is why a hook failed. */
function holderOf(error: unknown): string | undefined {
  if (!(error instanceof ApplicationFailure) || error.type !== 'HookConflictError') return undefined;
  return (error.details![0] as { workflowId: string }).workflowId;
}

function messageOf(error: unknown): string {
  return rootCause(error) ?? String((error as Error).message);
}

/** What a failure of the given type carries, if that is what `error` was caused by. */
export function detailOf<T>(error: unknown, type: string): T | undefined {
  const cause = (error as Error | undefined)?.cause;
  return cause instanceof ApplicationFailure && cause.type === type ? (cause.details?.[0] as T) : undefined;
}
