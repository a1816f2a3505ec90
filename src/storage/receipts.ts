import type { Random } from '../base/clock';
import { LazyMap } from '../base/lazy-map';
import type { Head, Receipt, ReceiptPage, ReceiptPageRef } from '../engine/head';
import type { RequestStamp } from '../engine/inputs';
import { partsPrefix } from './journals';
import { type Blobs, checkShape, encode } from './records';
import { isReceiptPage } from './shapes';
import type { Store } from './store';

const MAX_IN_HEAD = 48;
const KEPT_IN_HEAD = 8;
const MAX_INDEXED = 100_000;
/** How many receipts are searched for an idempotency key. Without a bound, an old workflow's load would have none. */
const SEARCHED_FOR_KEYS = 10_000;

/**
 * Finds the receipts of one head, however old they are. Old receipts are moved to pages, so that the head stays small.
 * A page is read only for a request that was sent no later than some receipt in that page or an older one. A repeat has
 * the same timestamp as its receipt, so clock skew does no harm. A request with a key may repeat one of any time.
 */
export class ReceiptBook {
  /** The receipts of the newest pages, down to `unread`. */
  private readonly paged = new LazyMap<string, Receipt>();
  /** Those of them that have a key. */
  private readonly pagedByKey = new LazyMap<string, Receipt>();
  private unread: ReceiptPageRef | undefined;

  constructor(
    private readonly ports: { store: Store; blobs: Blobs; random: Random },
    private readonly bucket: string,
    private readonly head: Head,
  ) {
    this.unread = head.olderReceipts;
  }

  /** Whether `loadFor` must be called before `find`. */
  mustLoadFor({ sentAtMs, key }: RequestStamp): boolean {
    if (this.unread === undefined) return false;
    return sentAtMs <= this.unread.newestMs || (key !== undefined && this.paged.size < SEARCHED_FOR_KEYS);
  }

  async loadFor(request: RequestStamp): Promise<void> {
    while (this.mustLoadFor(request)) {
      const { key } = this.unread!;
      // A missing page has expired with its run, and so have all the pages before it.
      const entry = await this.ports.store.bucket(this.bucket).read(key);
      const what = `The receipt page ${key}`;
      const page =
        entry && checkShape(await this.ports.blobs.open<ReceiptPage>(entry.value, what), isReceiptPage, what);
      this.index(page?.receipts ?? []);
      this.unread = page?.older;
    }
  }

  find({ id, key }: RequestStamp): Receipt | undefined {
    const { receipts } = this.head;
    const own = receipts.find((receipt) => receipt.id === id) ?? this.paged.get(id);
    if (own || key === undefined) return own;
    const first = receipts.find((receipt) => keyOf(receipt) === key) ?? this.pagedByKey.get(key);
    return first && { ...first, id };
  }

  get overflows(): boolean {
    return this.head.receipts.length > MAX_IN_HEAD;
  }

  /** Moves the older receipts to a page, which must be done before the head is committed. Safe to repeat. */
  async spill(runId: string, ttlMs: number | undefined): Promise<void> {
    const { head, bucket } = this;
    const { store, blobs, random } = this.ports;
    const prefix = partsPrefix(head.workflowId, runId);
    const key = `${prefix}.${random.token()}`;
    const page: ReceiptPage = { receipts: head.receipts.slice(0, -KEPT_IN_HEAD), older: head.olderReceipts };
    await store.bucket(bucket).write(key, await blobs.fit(encode(page), { bucket, prefix }, ttlMs), { ttlMs });

    const newestMs = page.receipts.reduce(
      (newest, { sentAtMs }) => Math.max(newest, sentAtMs),
      page.older?.newestMs ?? 0,
    );
    head.receipts = head.receipts.slice(-KEPT_IN_HEAD);
    head.olderReceipts = { key, newestMs };
    if (this.paged.size > 0 && this.paged.size < MAX_INDEXED) {
      this.index(page.receipts);
    } else {
      this.paged.clear();
      this.pagedByKey.clear();
      this.unread = head.olderReceipts;
    }
  }

  private index(receipts: Receipt[]): void {
    for (const receipt of receipts) {
      this.paged.set(receipt.id, receipt);
      const key = keyOf(receipt);
      if (key !== undefined) this.pagedByKey.set(key, receipt);
    }
  }
}

/** Format 1 has no keys. There the key is sent as the request's id, with a time of 0 so that every page is searched. */
function keyOf({ id, sentAtMs, key, refused }: Receipt): string | undefined {
  return key ?? (sentAtMs === 0 && !refused ? id : undefined);
}
