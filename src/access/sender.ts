import type { Cancel } from '../base/clock';
import type { Head, Receipt } from '../engine/head';
import type { Report, Request, TargetedRequest } from '../engine/inputs';
import type { Converter } from '../payload/converter';
import type { ReportAnswer } from '../storage/channels';
import type { Mesh } from '../storage/mesh';
import { type StoreRetryPolicy, withRetries } from '../storage/retries';
import { StoreError } from '../storage/store';
import { applyWithoutOwner } from './ownerless';

/** After this long a sender applies its request itself, however alive the owner is. */
const OWNER_TIMEOUT_MS = 1_000;
const HAND_OVER_TIMEOUT_MS = 3_000;
const MAX_QUEUES_REMEMBERED = 1_000;

/** Gets requests and reports to runs, for clients and for other runs alike. */
export class Sender {
  private readonly id: string;
  private readonly waiting = new Map<string, Set<(receipt: Receipt) => void>>();
  /** By task queue, when one of its owners last answered. 0 if it is only known to be registered. */
  private readonly lastHeard = new Map<string, number>();
  private stopListening: Cancel | undefined;

  constructor(private readonly mesh: Mesh) {
    this.id = mesh.random.token();
  }

  /**
   * Resolves once the request is applied or refused. It goes into the inbox first, so that the run's owner will take
   * a turn whatever becomes of this process; then whoever gets to it first applies it.
   * Only a change to an entity needs the converter.
   */
  async submit(taskQueue: string, request: Request, given: StoreRetryPolicy, converter?: Converter): Promise<Receipt> {
    const { mesh } = this;
    let mayBeStored = false;
    const storeRetry: StoreRetryPolicy = (error, failures) => {
      if (!(error instanceof StoreError)) return given(error, failures);
      mayBeStored ||= error.code === 'unavailable';
      return given(mayBeStored ? asUndecided(error) : error, failures);
    };
    this.stopListening ??= mesh.channels.receipts(this.id).listen((receipt) => {
      for (const waiter of this.waiting.get(receipt.id) ?? []) waiter(receipt);
    });

    let answer!: (receipt?: Receipt) => void;
    const answered = new Promise<Receipt | undefined>((resolve) => (answer = resolve));
    const waiters = this.waiting.get(request.id) ?? new Set();
    this.waiting.set(request.id, waiters.add(answer));
    let stopTimer: Cancel | undefined;
    try {
      await withRetries(storeRetry, () => mesh.inboxes.post(taskQueue, { input: request, replyTo: this.id }));
      mayBeStored = true;
      stopTimer = mesh.clock.after(OWNER_TIMEOUT_MS, answer);
      const heardAt = this.lastHeard.get(taskQueue);
      if (!heardAt || mesh.clock.elapsed() - heardAt > OWNER_TIMEOUT_MS / 4) {
        const owner = mesh.channels.owner(taskQueue, mesh.inboxes.partitionOf(request.workflowId));
        void owner.ask({ ping: true }, OWNER_TIMEOUT_MS).then((pong) => pong === 'nobody' && answer());
      }

      const receipt = await answered;
      if (!receipt && heardAt === undefined) await withRetries(storeRetry, () => mesh.registerQueue(taskQueue));
      if (this.lastHeard.size >= MAX_QUEUES_REMEMBERED) this.lastHeard.clear();
      this.lastHeard.set(taskQueue, receipt ? mesh.clock.elapsed() : 0);
      return receipt ?? (await applyWithoutOwner(mesh, request, taskQueue, storeRetry, converter));
    } finally {
      stopTimer?.();
      if (waiters.delete(answer) && waiters.size === 0) this.waiting.delete(request.id);
    }
  }

  /**
   * Submits to a workflow id's latest run, and is refused if it has none. The request is bound to that
   * run's chain, so a copy that is delivered much later cannot reach a stranger who has taken the id.
   */
  async submitToRun(
    request: TargetedRequest,
    storeRetry: StoreRetryPolicy,
    known?: Head,
    converter?: Converter,
  ): Promise<Receipt | undefined> {
    const { run } = known ?? (await withRetries(storeRetry, () => this.mesh.runs.load(request.workflowId))).head;
    // Bound to no chain, it is refused with a receipt. Without one, a repeat could arrive after its sender's later requests.
    if (!run) return applyWithoutOwner(this.mesh, { ...request, chainId: '' }, undefined, storeRetry);
    return this.submit(run.taskQueue, { ...request, chainId: request.chainId ?? run.chainId }, storeRetry, converter);
  }

  /**
   * Gives a report straight to the run's owner, which spares the inbox two writes. True means that it is committed
   * and acted on. The caller must hold something unacknowledged meanwhile, and post the report if this fails.
   */
  handOver(taskQueue: string, input: Report): Promise<boolean> {
    const { channels, inboxes } = this.mesh;
    const owner = channels.reports(taskQueue, inboxes.partitionOf(input.workflowId));
    const { nearby } = owner;
    // An owner in this process cannot vanish unanswered, so it needs no timeout.
    if (nearby) return new Promise((resolve) => nearby({ input }, (answer) => resolve(isTaken(answer))));
    return owner.ask({ input }, HAND_OVER_TIMEOUT_MS).then(isTaken);
  }

  close(): void {
    this.stopListening?.();
    this.stopListening = undefined;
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
