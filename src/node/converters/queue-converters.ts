import type { Cancel } from '../../base/clock';
import type { Head } from '../../engine/head';
import type { Converter } from '../../payload/converter';
import { type Fingerprint, fingerprintOf } from '../../payload/fingerprint';
import { converterChanges, readConverterRecords, recordConverter } from '../../storage/converter-records';
import type { Mesh } from '../../storage/mesh';
import { OUTAGE_MS, retryStoreFor, withRetries } from '../../storage/retries';
import { RemoteConverter } from './remote-converter';

/** A change is announced, so this matters only if the announcement is lost. */
const TRUSTED_MS = 10_000;

/**
 * Any workflow node may take plain JSON that is meant for a run of another task queue, such as a signal message or a
 * poller's result. If that queue has another data converter, the node's own would store a value that the run cannot
 * read, or leave one in the clear that should be encrypted. This gives the converter to use instead.
 */
export class QueueConverters {
  private fingerprint: Fingerprint | undefined;
  private known: { others: Promise<Map<string, RemoteConverter>>; untilMs: number } | undefined;

  constructor(
    private readonly mesh: Mesh,
    private readonly taskQueue: string,
    readonly own: Converter,
  ) {}

  /** Lets the nodes of other task queues know of this one's converter, even while it has no node. Never rejects. */
  async record(): Promise<void> {
    const { mesh, taskQueue } = this;
    if (!mesh.store.inspector) return;
    await recordConverter(mesh, { taskQueue, ...this.ownFingerprint() }).catch(
      mesh.failures.report("record the task queue's data converter"),
    );
  }

  follow(): Cancel {
    const forget = (): void => void (this.known = undefined);
    const stops = [converterChanges(this.mesh).listen(forget), this.mesh.store.onReconnect(forget)];
    return () => stops.forEach((stop) => stop());
  }

  async of(taskQueue: string): Promise<Converter> {
    return taskQueue === this.taskQueue ? this.own : this.find(async () => taskQueue);
  }

  /** The converter of the id's latest run, or this node's if there is none. */
  ofWorkflow(workflowId: string): Promise<Converter> {
    const load = (): Promise<{ head: Head }> => this.retrying(() => this.mesh.runs.load(workflowId));
    return this.find(async () => (await load()).head.run?.taskQueue);
  }

  /** `readTaskQueue` is called only if some task queue may have another converter than this one. */
  async find(readTaskQueue: () => Promise<string | undefined>): Promise<Converter> {
    // A store in memory has no public subjects.
    if (!this.mesh.store.inspector) return this.own;
    const others = await this.others();
    const taskQueue = others.size > 0 ? await readTaskQueue() : undefined;
    return (taskQueue !== undefined && others.get(taskQueue)) || this.own;
  }

  private others(): Promise<Map<string, RemoteConverter>> {
    const { clock } = this.mesh;
    if (this.known && clock.elapsed() < this.known.untilMs) return this.known.others;
    const others = this.retrying(() => this.readOthers()).catch((error: unknown) => {
      this.known = undefined;
      throw error;
    });
    this.known = { others, untilMs: clock.elapsed() + TRUSTED_MS };
    return others;
  }

  private async readOthers(): Promise<Map<string, RemoteConverter>> {
    const { digest, isExact } = this.ownFingerprint();
    const others = new Map<string, RemoteConverter>();
    for await (const record of readConverterRecords(this.mesh)) {
      const looksSame = record.digest === digest;
      if (record.taskQueue === this.taskQueue || (looksSame && isExact)) continue;
      others.set(record.taskQueue, new RemoteConverter(this.mesh, record, this.own, looksSame));
    }
    return others;
  }

  private retrying<T>(read: () => Promise<T>): Promise<T> {
    return withRetries(retryStoreFor(this.mesh.clock, OUTAGE_MS), read);
  }

  private ownFingerprint(): Fingerprint {
    return (this.fingerprint ??= fingerprintOf(this.own));
  }
}
