import { sizeOf, type StoredPayload } from '../../model/values';
import { Channel } from '../../storage/channel';
import { compareAndSet } from '../../storage/compare-and-set';
import type { Mesh } from '../../storage/mesh';
import { idToken, queueToken } from '../../storage/names';
import { type BlobRef, checkShape, decode, encode } from '../../storage/records';
import { type StoreRetryPolicy, withRetries } from '../../storage/retries';
import { isBlobRef } from '../../storage/shapes';
import type { Bucket } from '../../storage/store';

export const STREAM_SUBJECT = 'stream';
/** Readers take several pages at once, so larger contents go into a blob. */
const MAX_PAGE_BYTES = 64 * 1024;
const MAX_PAGE_ITEMS = 1_000;

export interface StreamId {
  /** The run's own task queue. */
  taskQueue: string;
  runId: string;
  name: string;
}

/** What a stream holds up to some page, that page included. */
export interface Totals {
  entries: number;
  bytes: number;
  /** The `seq` of the last write of workflow code, so that no write is copied twice. */
  seq: number;
}

/** A place between two pages. */
export interface Cursor extends Totals {
  /** The number of the page that comes next. */
  page: number;
}

/** An entry as it is stored. An item without a value is a retry entry. */
export interface Item {
  value?: StoredPayload;
}

/** One write to a stream. It never changes. */
export interface Page extends Totals {
  /** Lets a writer who got no answer recognise its own page. */
  writerId: string;
  step?: number;
  attempt?: number;
  items?: Item[];
  blob?: BlobRef;
}

/** Says which attempt of an activity may write to a stream. */
export interface Claim {
  /** Lets a repair find the run. */
  workflowId: string;
  /** The stream's name, which a key may hold only as a digest. Earlier releases left it out. */
  name?: string;
  attempt: number;
  writerId: string;
  /** No attempt of the activity wrote before this page. */
  firstPage: number;
}

export const START: Cursor = { page: 0, entries: 0, bytes: 0, seq: 0 };

/**
 * The bucket of the output streams of a task queue's runs. NATS grants reading by the bucket, so this one holds nothing
 * else.
 */
export function outputBucket(taskQueue: string): string {
  return `output_${queueToken(taskQueue)}`;
}

export function streamsPrefix(runId: string): string {
  return `stream.${runId}`;
}

export function removeStreams({ store }: Mesh, taskQueue: string, runId: string): Promise<void> {
  return store.bucket(outputBucket(taskQueue)).purge(`${streamsPrefix(runId)}.>`);
}

export function cursorAfter(number: number, { entries, bytes, seq }: Totals): Cursor {
  return { page: number + 1, entries, bytes, seq };
}

/**
 * One output stream of one run: pages numbered from 0, under `stream.<runId>.<name>.<page>` in the output bucket of the
 * run's task queue. A page is never changed, and only a writer that has seen the page before it can create it. So there
 * are no gaps, all readers see the same order, and a binary search finds the end.
 */
export class StreamLog {
  /** Tells readers how many pages there are. They also look for themselves, in case a notice is lost. */
  readonly notices: Channel<{ pages: number }>;
  private readonly bucket: Bucket;
  private readonly prefix: string;

  constructor(
    private readonly mesh: Mesh,
    private readonly storeRetry: StoreRetryPolicy,
    readonly id: StreamId,
  ) {
    const { taskQueue, runId, name } = id;
    const subject = [STREAM_SUBJECT, queueToken(taskQueue), runId, idToken(name)].join('.');
    this.notices = new Channel(mesh.store.bus, subject, mesh.blobs.inlineBytes);
    this.bucket = mesh.store.bucket(outputBucket(taskQueue));
    this.prefix = `${streamsPrefix(runId)}.${idToken(name)}`;
  }

  async read(number: number): Promise<Page | undefined> {
    const entry = await withRetries(this.storeRetry, () => this.bucket.read(`${this.prefix}.${number}`));
    const what = `Page ${number} of ${this.describe()}`;
    return entry && checkShape(decode<Page>(entry.value, what), isPage, what);
  }

  async itemsOf({ items, blob }: Page): Promise<Item[]> {
    return (
      items ?? withRetries(this.storeRetry, () => this.mesh.blobs.get<Item[]>(blob!, `A chunk of ${this.describe()}`))
    );
  }

  /** The place before the page that holds entry `index`, or else the end. It must not lie before `from`. */
  async seek(from: Cursor, index = Infinity): Promise<Cursor> {
    let [cursor, beyond] = [from, Infinity];
    while (cursor.page < beyond) {
      const probe = beyond === Infinity ? 2 * cursor.page - from.page : Math.floor((cursor.page + beyond) / 2);
      const page = await this.read(probe);
      if (page && page.entries <= index) cursor = cursorAfter(probe, page);
      else beyond = probe;
    }
    return cursor;
  }

  /** Moves large contents out of a page. A writer does so once, however often its append must then be retried. */
  async pack(items: Item[]): Promise<Pick<Page, 'items' | 'blob'>> {
    const { blobs } = this.mesh;
    const bytes = encode(items);
    if (bytes.length <= Math.min(2 * MAX_PAGE_BYTES, blobs.inlineBytes)) return { items };
    const place = { bucket: outputBucket(this.id.taskQueue), prefix: `${this.prefix}.blob` };
    return { blob: await withRetries(this.storeRetry, () => blobs.put(bytes, place)) };
  }

  /** Resolves to the place after the page, or to undefined if another writer has taken this page number. */
  async append(at: Cursor, page: Page): Promise<Cursor | undefined> {
    const key = `${this.prefix}.${at.page}`;
    if ((await compareAndSet(this.bucket, key, encode(page), { revision: 0 }, this.storeRetry)) === undefined) return;
    this.notices.tell({ pages: at.page + 1 });
    return cursorAfter(at.page, page);
  }

  async readClaim(step: number): Promise<{ claim?: Claim; revision: number }> {
    const entry = await withRetries(this.storeRetry, () => this.bucket.read(this.claimKey(step)));
    if (!entry) return { revision: 0 };
    const what = `The claim of activity ${step} to ${this.describe()}`;
    return { claim: checkShape(decode<Claim>(entry.value, what), isClaim, what), revision: entry.revision };
  }

  async writeClaim(step: number, claim: Claim, revision: number): Promise<boolean> {
    const value = encode(claim);
    return (await compareAndSet(this.bucket, this.claimKey(step), value, { revision }, this.storeRetry)) !== undefined;
  }

  remove(): Promise<void> {
    return this.bucket.purge(`${this.prefix}.>`);
  }

  private claimKey(step: number): string {
    return `${this.prefix}.claim.${step}`;
  }

  private describe(): string {
    return `stream ${JSON.stringify(this.id.name)} of run ${this.id.runId}`;
  }
}

function isPage(value: any): boolean {
  const hasTotals = [value.entries, value.bytes, value.seq].every(Number.isInteger);
  return hasTotals && (Array.isArray(value.items) || isBlobRef(value.blob));
}

function isClaim(value: any): boolean {
  return [value.attempt, value.firstPage].every(Number.isInteger);
}

/** Takes from the front of `waiting` as many as go into one page. */
export function takePage<T extends Item>(waiting: T[]): T[] {
  let [count, bytes] = [1, bytesOf(waiting.slice(0, 1))];
  for (; count < Math.min(waiting.length, MAX_PAGE_ITEMS); count++) {
    if ((bytes += bytesOf([waiting[count]])) > MAX_PAGE_BYTES) break;
  }
  return waiting.splice(0, count);
}

export function bytesOf(items: Item[]): number {
  return items.reduce((bytes, { value }) => bytes + (value ? sizeOf(value) : 0), 0);
}
