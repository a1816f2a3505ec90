import { type StartRequest, toStartRequest, unlessInvalid } from '../../access/start-message';
import { Gate } from '../../base/parallel';
import { messageOf } from '../../base/show';
import { readJson } from '../../schemas/read';
import { idToken, taskQueueOfStartKey } from '../../storage/names';
import { withRetries } from '../../storage/retries';
import type { Entry } from '../../storage/store';
import type { ActorContext } from '../driver/context';
import { encodeStart } from './encode-start';

const PAGE = 256;
const MAX_INDEXED = 100_000;
const REBUILD_AFTER_MS = 30_000;

type Place = Required<Pick<Entry, 'revision' | 'storedAtMs'>>;

/**
 * Finds the messages on the start subject that still wait, by workflow id, so that a later message can come after them.
 * It reads nothing until it is asked, and then each message once. Applying a message twice is harmless.
 */
export class PendingStarts {
  /** By workflow id, oldest first. It also has revisions that a node has taken since. */
  private readonly revisions = new Map<string, number[]>();
  private readonly gate = new Gate(1);
  private last: Place = { revision: 0, storedAtMs: 0 };
  private epoch: string | undefined = '';
  /** How far the index reached before it was begun again. Earlier callers of `catchUp` still count on that. */
  private mustReach = 0;
  private indexed = 0;
  private builtAt = -Infinity;
  private asked = 0;
  /** Calls up to this number were made before a reading began that reached the end, so they need none of their own. */
  private caughtUpFor = 0;

  constructor(private readonly context: ActorContext) {}

  /** Reads on, until `isFarEnough` says so of the last message read, or to what is now the end. */
  catchUp(isFarEnough: (last: Place) => boolean): Promise<void> {
    const { mesh, storeRetry } = this.context;
    const ticket = ++this.asked;
    return this.gate.run(async () => {
      if (ticket <= this.caughtUpFor) return;
      const { asked } = this;
      const { epoch, lastRevision } = await withRetries(storeRetry, () => mesh.starts.survey());
      const isOutgrown = this.indexed >= MAX_INDEXED && mesh.clock.elapsed() - this.builtAt > REBUILD_AFTER_MS;
      if (isOutgrown || epoch !== this.epoch || lastRevision < this.last.revision) this.beginAgain(epoch, lastRevision);
      while (
        this.last.revision < lastRevision &&
        this.indexed < MAX_INDEXED &&
        (this.isRebuilding || !isFarEnough(this.last))
      ) {
        const entries = await withRetries(storeRetry, () => mesh.starts.scan('>', this.last.revision, PAGE));
        for (const entry of entries) this.index(entry);
        const { revision = lastRevision, storedAtMs = 0 } = entries.at(-1) ?? {};
        this.last = { revision, storedAtMs };
      }
      if (this.last.revision >= lastRevision || this.indexed >= MAX_INDEXED) this.caughtUpFor = asked;
    });
  }

  /** Says that the server may have restarted without its latest messages, and given their revisions to others. */
  distrust(): void {
    this.epoch = undefined;
  }

  /** Applies the id's messages that `catchUp` has seen, in their order, up to but not including a revision. */
  async apply(workflowId: string, beforeRevision = Infinity): Promise<void> {
    const { mesh, sender, storeRetry } = this.context;
    if (this.isRebuilding) await this.catchUp(() => true);
    for (const revision of this.revisions.get(idToken(workflowId)) ?? []) {
      if (revision >= beforeRevision) return;
      const [entry] = await withRetries(storeRetry, () => mesh.starts.scan('>', revision - 1, 1));
      const request = entry?.revision === revision ? this.toRequest(entry) : undefined;
      if (request) await sender.submit(request.spec.taskQueue, await this.encode(entry, request), storeRetry);
      this.forget(workflowId, revision);
    }
  }

  forget(workflowId: string, revision: number): void {
    if (this.revisions.size === 0) return;
    const token = idToken(workflowId);
    const all = this.revisions.get(token) ?? [];
    const rest = all.filter((each) => each !== revision);
    this.indexed -= all.length - rest.length;
    if (rest.length > 0) this.revisions.set(token, rest);
    else this.revisions.delete(token);
  }

  private get isRebuilding(): boolean {
    return this.last.revision < this.mustReach && this.indexed < MAX_INDEXED;
  }

  private beginAgain(epoch: string, lastRevision: number): void {
    this.mustReach = Math.min(Math.max(this.mustReach, this.last.revision), lastRevision);
    this.revisions.clear();
    this.last = { revision: 0, storedAtMs: 0 };
    this.epoch = epoch;
    this.indexed = 0;
    this.builtAt = this.context.mesh.clock.elapsed();
  }

  private index({ value, revision }: Entry): void {
    const workflowId = unlessInvalid(() => (readJson(value, 'It') as { workflowId?: unknown }).workflowId);
    if (typeof workflowId !== 'string') return;
    const token = idToken(workflowId);
    const known = this.revisions.get(token);
    if (known) known.push(revision);
    else this.revisions.set(token, [revision]);
    this.indexed++;
  }

  private encode(entry: Entry, request: StartRequest): Promise<StartRequest> {
    return encodeStart(this.context, entry, request).catch((cause: unknown) => {
      // Whatever the cause, the later message is not to blame, and the start's own task queue will take it.
      throw new Error(`An earlier start message must go first: ${messageOf(cause)}`, { cause });
    });
  }

  private toRequest(entry: Entry): StartRequest | undefined {
    const { context } = this;
    const taskQueue = taskQueueOfStartKey(entry.key);
    if (taskQueue === undefined) return undefined;
    return unlessInvalid(() => toStartRequest(context, context.runtime.converter, taskQueue, entry));
  }
}
