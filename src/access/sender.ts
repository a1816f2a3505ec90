import type { Cancel } from '../base/clock';
import { type Wait, whenOver } from '../base/coroutine';
import type { Head, Receipt } from '../engine/head';
import type { Report, Request, TargetedRequest } from '../engine/inputs';
import type { Converter } from '../payload/converter';
import type { ReportAnswer } from '../storage/channels';
import type { Mesh } from '../storage/mesh';
import { type StoreRetryPolicy, withRetries } from '../storage/retries';
import { StoreError } from '../storage/store';
import type { AccessFeature } from './feature-access';
import { applyWithoutOwner } from './ownerless';
import { allowForRemoval } from './queue-removal/meanwhile';

/** A sender that has had no receipt for this long asks the owner whether it is at work on the run. */
const RECEIPT_TIMEOUT_MS = 1_000;
/** An owner cannot answer while workflow code computes, which by default may take up to 5 s. */
const SILENT_OWNER_TIMEOUT_MS = 6_000;
/** These never wait for a busy owner: they are the way out of a turn that hangs, and leave no run to starve. */
const ENDING_REQUESTS: ReadonlySet<Request['kind']> = new Set(['terminate', 'delete', 'reset']);
const HAND_OVER_TIMEOUT_MS = 3_000;
const MAX_QUEUES_REMEMBERED = 1_000;

/** What any process needs to read runs and send them requests. */
export interface Access {
  readonly mesh: Mesh;
  readonly sender: Sender;
  readonly features: readonly AccessFeature[];
  readonly storeRetry: StoreRetryPolicy;
}

/** Gets requests and reports to runs, for clients and for other runs alike. */
export class Sender {
  private readonly id: string;
  private readonly waiting = new Map<string, Set<(receipt: Receipt) => void>>();
  /** By task queue, when one of its owners last answered. 0 if it is only known to be registered. */
  private readonly lastHeard = new Map<string, number>();
  private stopListening: Cancel | undefined;

  constructor(
    private readonly mesh: Mesh,
    private readonly features: readonly AccessFeature[],
  ) {
    this.id = mesh.random.token();
  }

  /**
   * Resolves once the request is applied or refused. It goes into the inbox first, so that the run's owner will take
   * a turn whatever becomes of this process; if no owner is at work on the run, the sender then applies it.
   * Only a request of a feature's own kind needs the converter.
   */
  async submit(taskQueue: string, request: Request, given: StoreRetryPolicy, converter?: Converter): Promise<Receipt> {
    const { mesh, features } = this;
    let mayBeStored = false;
    const storeRetry: StoreRetryPolicy = (error, failures, call) => {
      if (!(error instanceof StoreError)) return given(error, failures, call);
      mayBeStored ||= error.code === 'unavailable';
      return given(mayBeStored ? asUndecided(error) : error, failures, call);
    };
    this.stopListening ??= mesh.channels.receipts(this.id).listen((receipt) => {
      for (const waiter of this.waiting.get(receipt.id) ?? []) waiter(receipt);
    });

    const { workflowId } = request;
    let answer!: (receipt?: Receipt) => void;
    let fail!: (error: unknown) => void;
    const answered = new Promise<Receipt | undefined>((resolve, reject) => {
      answer = resolve;
      fail = reject;
    });
    const waiters = this.waiting.get(request.id) ?? new Set();
    this.waiting.set(request.id, waiters.add(answer));
    let stopWatching: Cancel | undefined;
    try {
      await withRetries(storeRetry, () => mesh.inboxes.post(taskQueue, { input: request, replyTo: this.id }));
      mayBeStored = true;
      stopWatching = ENDING_REQUESTS.has(request.kind)
        ? mesh.clock.after(RECEIPT_TIMEOUT_MS, answer)
        : this.watchOwner(taskQueue, workflowId, storeRetry, answer, fail);
      const heardAt = this.lastHeard.get(taskQueue);
      // If no node serves the queue, there is no need to wait.
      if (!heardAt || mesh.clock.elapsed() - heardAt > RECEIPT_TIMEOUT_MS / 4) {
        const owner = mesh.channels.owner(taskQueue, mesh.partitions.of(taskQueue, workflowId));
        void owner.ask({ ping: true }, RECEIPT_TIMEOUT_MS).then((pong) => pong === 'nobody' && answer());
      }

      const receipt = await answered;
      stopWatching();
      if (!receipt && heardAt === undefined) await withRetries(storeRetry, () => mesh.queues.register(taskQueue));
      if (this.lastHeard.size >= MAX_QUEUES_REMEMBERED) this.lastHeard.clear();
      this.lastHeard.set(taskQueue, receipt ? mesh.clock.elapsed() : 0);
      if (receipt) return receipt;
      const own = await applyWithoutOwner({ mesh, features, storeRetry }, request, taskQueue, converter);
      if (!own.refused) await withRetries(storeRetry, () => allowForRemoval(mesh, taskQueue, workflowId));
      return own;
    } finally {
      stopWatching?.();
      if (waiters.delete(answer) && waiters.size === 0) this.waiting.delete(request.id);
    }
  }

  /**
   * Submits to a workflow id's latest run, and is refused if it has none. The request is bound to that run's chain, so
   * a copy that is delivered much later cannot reach an unrelated run that has reused the id.
   */
  async submitToRun(
    request: TargetedRequest,
    storeRetry: StoreRetryPolicy,
    known?: Head,
    converter?: Converter,
  ): Promise<Receipt | undefined> {
    const { mesh, features } = this;
    const { run } = known ?? (await withRetries(storeRetry, () => mesh.runs.load(request.workflowId))).head;
    // The refusal needs a receipt too, or a repeat could take effect after its sender's later requests.
    if (!run) return applyWithoutOwner({ mesh, features, storeRetry }, { ...request, chainId: '' }, undefined);
    return this.submit(run.taskQueue, { ...request, chainId: request.chainId ?? run.chainId }, storeRetry, converter);
  }

  /**
   * Gives a report straight to the run's owner, which spares the inbox two writes. True means that it is committed
   * and acted on. The caller must hold something unacknowledged meanwhile, and post the report if this fails.
   */
  handOver(taskQueue: string, input: Report): Promise<boolean> {
    return whenOver(this.handingOver(taskQueue, input));
  }

  /** `handOver`, for a coroutine. */
  handingOver(taskQueue: string, input: Report): Wait<boolean> {
    const { channels, partitions } = this.mesh;
    const owner = channels.reports(taskQueue, partitions.of(taskQueue, input.workflowId));
    const { nearby } = owner;
    // An owner in this process cannot vanish unanswered, so it needs no timeout.
    if (nearby) return (waiter) => nearby({ input }, (answer) => waiter.resolve(isTaken(answer)));
    return (waiter) =>
      void owner.ask({ input }, HAND_OVER_TIMEOUT_MS).then((answer) => waiter.resolve(isTaken(answer)), waiter.reject);
  }

  /** Whether an owner answered the latest request that went to the task queue. */
  hasHeardFrom(taskQueue: string): boolean {
    return Boolean(this.lastHeard.get(taskQueue));
  }

  close(): void {
    this.stopListening?.();
    this.stopListening = undefined;
  }

  /**
   * Calls `giveUp` once no owner is working on the run. A sender's commit would make a working owner's commit fail, and
   * with steady requests, a run whose turn takes longer than the timeout would never get one through. Calls `fail` if
   * `storeRetry` runs out first.
   */
  private watchOwner(
    taskQueue: string,
    workflowId: string,
    storeRetry: StoreRetryPolicy,
    giveUp: () => void,
    fail: (error: unknown) => void,
  ): Cancel {
    const { channels, partitions, clock } = this.mesh;
    let isWatching = true;
    const look = async (): Promise<void> => {
      const owner = channels.owner(taskQueue, partitions.of(taskQueue, workflowId));
      const pong = await owner.ask({ ping: true, workflowId }, SILENT_OWNER_TIMEOUT_MS);
      if (!isWatching) return;
      if (!(typeof pong === 'object' && 'isBusy' in pong && pong.isBusy)) return giveUp();
      const message = `Workflow "${workflowId}" is too busy to answer. The request is stored, and will take effect.`;
      await storeRetry(new StoreError('unavailable', message), 1);
      if (isWatching) stopTimer = clock.after(RECEIPT_TIMEOUT_MS, () => void look().catch(fail));
    };
    let stopTimer = clock.after(RECEIPT_TIMEOUT_MS, () => void look().catch(fail));
    return () => {
      isWatching = false;
      stopTimer();
    };
  }
}

/** Once a request may be in the inbox it can still take effect, so a lack of room must not be told as a refusal. */
function asUndecided(error: StoreError): StoreError {
  if (error.code !== 'full') return error;
  const message = `The request may be queued, and then takes effect once the store has room. ${error.message}`;
  return new StoreError('unavailable', message, { cause: error });
}

export function isTaken(answer: ReportAnswer | string): boolean {
  return typeof answer === 'object' && 'taken' in answer && answer.taken;
}
