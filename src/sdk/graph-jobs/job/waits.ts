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

/** A worker may take as long as it likes. The death of a worker is noticed when its lease runs out. */
const NO_TIMEOUT_MS = 3_650 * 86_400_000;
/**
 * A worker decides on its own retries, but never sees these errors, which mean that its reply could not be stored.
 * Retrying them would never end.
 */
const WORKER_RETRY = { nonRetryableErrorTypes: ['PayloadConverterError', 'ValueError'] };
const FIRST_PROBE_MS = 2_000;
const LONGEST_PROBE_MS = 3_600_000;
const FIRST_TAKEOVER_MS = 25;
const LONGEST_TAKEOVER_MS = 60_000;

export const CHILD_IS_GONE = errorReply(410, 'The child job ended without a reply. It was terminated or scrubbed.');

/** Carries out a job's waits through the workflow API, and turns whatever ends them into replies. */
export class Waits {
  /** Each wait's cancellation scope. Cancelling it stops the wait's timer and frees its hook tokens. */
  private readonly scopes = new Map<Wait, CancellationScope>();
  /** By token, the wait that listens to it. */
  private readonly listeners = new Map<string, { wait: Wait; scope: CancellationScope }>();

  constructor(private readonly job: JobContext) {}

  /** Starts a wait. If this throws, nothing has been started. */
  begin(wait: Wait, scope: Scope): void {
    const { type, mappers } = wait.frame.instance.activity;
    const topic = textOf(mappers.topic?.(scope), 'The topic');
    if (type === 'hook') this.arm(wait);
    else if (topic === undefined) throw new TypeError('The topic has no value.');
    else if (type === 'worker') this.callWorker(wait, topic);
    else this.startChild(wait, topic, scope);
    this.job.state.waits.set(keyOf(wait), wait);
  }

  /**
   * Resumes the waits that a checkpoint carried over. Further replies of workers and children come as signals, so they
   * need no set-up.
   */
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

  /**
   * Starts a child job. It may outlive this run, which can continue as new, so it is abandoned on close and replies by
   * signal.
   */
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
        // A child that ends by itself has sent its reply first, so only a child that was stopped needs a reply made
        // here.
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

  /**
   * Only the run that started a child is told if the child is terminated. So after a checkpoint the job probes the
   * child, at growing intervals.
   */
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
        // A signal that was sent before the hook existed is delivered before `hook.ready` resolves, and beats the
        // timer.
        await Promise.allSettled(claims);
        await untilBlocked();
      }
      this.wake(wait);
    });
  }

  /**
   * A later listener takes a hook token from an earlier listener. If that belongs to another job of the app, this asks
   * that job to free the token, and tries again.
   */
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

  /** Frees a hook token. The wait that listened to it keeps its timer and its other tokens. */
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

/** The id of the workflow that holds a token, if the error is a conflict over that token. */
function holderOf(error: unknown): string | undefined {
  if (!(error instanceof ApplicationFailure) || error.type !== 'HookConflictError') return undefined;
  return (error.details![0] as { workflowId: string }).workflowId;
}

function messageOf(error: unknown): string {
  return rootCause(error) ?? String((error as Error).message);
}

/** The first detail of the error's cause, if that cause is an ApplicationFailure of the given type. */
export function detailOf<T>(error: unknown, type: string): T | undefined {
  const cause = (error as Error | undefined)?.cause;
  return cause instanceof ApplicationFailure && cause.type === type ? (cause.details?.[0] as T) : undefined;
}
