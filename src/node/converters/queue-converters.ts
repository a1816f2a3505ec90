import type { StartRequest } from '../../access/start-message';
import type { Cancel } from '../../base/clock';
import type { Logger } from '../../base/logger';
import { messageOf } from '../../base/show';
import { openRun } from '../../engine/head';
import type { Converter } from '../../payload/converter';
import { type Fingerprint, fingerprintOf } from '../../payload/fingerprint';
import { converterChanges, readConverterRecords, recordConverter } from '../../storage/converter-records';
import type { Mesh } from '../../storage/mesh';
import { type StoreRetryPolicy, throughOutage, withRetries } from '../../storage/retries';
import { RemoteConverter } from './remote-converter';

/** A change is announced, so this matters only if the announcement is lost. */
const TRUSTED_MS = 10_000;

/** A task queue whose converter is not certain to be the same as this node's. */
interface Other {
  readonly remote: RemoteConverter;
  /** For one that looks the same, the check of whether it is. */
  checking?: Promise<boolean>;
  /** What the last check that had an answer found. */
  wasSame?: boolean;
}

/**
 * Any workflow node may take plain JSON that is meant for a run of another task queue, such as a signal message or a
 * poller's result. If that queue has another data converter, the node's own would store a value that the run cannot
 * read, or leave one in the clear that should be encrypted. This gives the converter to use instead.
 */
export class QueueConverters {
  private fingerprint: Fingerprint | undefined;
  private others = new Map<string, Other>();
  private reading: { done: Promise<void>; untilMs: number } | undefined;
  private latest: Promise<void> | undefined;

  constructor(
    private readonly mesh: Mesh,
    private readonly taskQueue: string,
    readonly own: Converter,
    private readonly logger: Logger,
  ) {}

  /** Lets the nodes of other task queues know of this one's converter, even while it has no node. Never rejects. */
  async record(): Promise<void> {
    const { mesh, taskQueue } = this;
    if (!mesh.store.inspector) return;
    await throughOutage(mesh.clock, () => recordConverter(mesh, { taskQueue, ...this.ownFingerprint() })).catch(
      (error: unknown) => {
        const effect =
          "Other task queues' nodes may encode values for it with theirs, until one of its nodes restarts.";
        this.logger.warn(`Could not record the task queue's data converter: ${messageOf(error)} ${effect}`, {
          taskQueue,
        });
      },
    );
  }

  follow(): Cancel {
    const forget = (): void => void (this.reading = undefined);
    const stops = [
      this.mesh.store.onReconnect(forget),
      converterChanges(this.mesh).listen(({ taskQueue, digest }) => {
        forget();
        // While a codec is being rolled out, a node without it may start last. The queue must not then count as plain.
        if (taskQueue === this.taskQueue && digest === '' && this.ownFingerprint().digest !== '') void this.record();
      }),
    ];
    return () => stops.forEach((stop) => stop());
  }

  async of(taskQueue: string, storeRetry: StoreRetryPolicy): Promise<Converter> {
    return taskQueue === this.taskQueue ? this.own : this.find(storeRetry, async () => taskQueue);
  }

  /** The converter of the id's open run. If there is none, it is that of `otherwise`, or else this node's. */
  ofWorkflow(workflowId: string, storeRetry: StoreRetryPolicy, otherwise?: string): Promise<Converter> {
    return this.find(storeRetry, async () => {
      const { head } = await withRetries(storeRetry, () => this.mesh.runs.load(workflowId));
      return openRun(head)?.taskQueue ?? otherwise;
    });
  }

  /** A start with a signal goes to the id's open run, whatever its task queue. */
  ofStart(
    { workflowId, spec, signal, conflictPolicy }: StartRequest,
    storeRetry: StoreRetryPolicy,
  ): Promise<Converter> {
    const mayJoin = signal !== undefined && conflictPolicy === 'USE_EXISTING';
    return mayJoin ? this.ofWorkflow(workflowId, storeRetry, spec.taskQueue) : this.of(spec.taskQueue, storeRetry);
  }

  /** `readTaskQueue` is called only if some task queue may have another converter than this one. */
  async find(storeRetry: StoreRetryPolicy, readTaskQueue: () => Promise<string | undefined>): Promise<Converter> {
    // A store in memory has no public subjects.
    if (!this.mesh.store.inspector) return this.own;
    await withRetries(storeRetry, () => this.refresh());
    const taskQueue = this.others.size > 0 ? await readTaskQueue() : undefined;
    const other = taskQueue === undefined ? undefined : this.others.get(taskQueue);
    if (!other) return this.own;
    const looksSame = other.remote.record.digest === this.ownFingerprint().digest;
    return looksSame && (await (other.checking ??= this.check(other))) ? this.own : other.remote;
  }

  /** With no node to ask, what was last found holds, or else what looks the same is taken to be. */
  private async check(other: Other): Promise<boolean> {
    try {
      other.wasSame = (await other.remote.isReadableHere()) ?? other.wasSame;
    } catch (error) {
      if (other.wasSame !== undefined) return other.wasSame;
      other.checking = undefined;
      throw error;
    }
    if (other.wasSame === undefined) other.checking = undefined;
    return other.wasSame ?? true;
  }

  private refresh(): Promise<void> {
    const { clock } = this.mesh;
    if (this.reading && clock.elapsed() < this.reading.untilMs) return this.reading.done;
    // One reading at a time, or an earlier one could end last.
    const done = Promise.allSettled([this.latest])
      .then(() => this.readOthers())
      .catch((error: unknown) => {
        this.reading = undefined;
        throw error;
      });
    this.reading = { done, untilMs: clock.elapsed() + TRUSTED_MS };
    return (this.latest = done);
  }

  private async readOthers(): Promise<void> {
    const { digest, isExact } = this.ownFingerprint();
    const others = new Map<string, Other>();
    for await (const record of readConverterRecords(this.mesh)) {
      const { taskQueue } = record;
      if (taskQueue === this.taskQueue || (record.digest === digest && isExact)) continue;
      const remote = new RemoteConverter(this.mesh, record, this.own);
      others.set(taskQueue, { remote, wasSame: this.others.get(taskQueue)?.wasSame });
    }
    this.others = others;
  }

  private ownFingerprint(): Fingerprint {
    return (this.fingerprint ??= fingerprintOf(this.own));
  }
}
