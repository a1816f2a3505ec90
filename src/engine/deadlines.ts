export interface Deadline {
  atMs: number;
  kind: 'timer' | 'activity';
  seq: number;
}

/** A min-heap of deadlines. A cancelled deadline is left in the heap, and is dropped once `isLive` denies it. */
export class Deadlines {
  private heap: Deadline[] = [];
  private pruneAtSize = 64;

  constructor(private readonly isLive: (deadline: Deadline) => boolean) {}

  add(deadline: Deadline): void {
    if (this.heap.length >= this.pruneAtSize) this.prune();
    const { heap } = this;
    let index = heap.length;
    for (let parent = (index - 1) >> 1; index > 0 && compare(deadline, heap[parent]) < 0; parent = (index - 1) >> 1) {
      heap[index] = heap[parent];
      index = parent;
    }
    heap[index] = deadline;
  }

  get next(): Deadline | undefined {
    while (this.heap.length > 0 && !this.isLive(this.heap[0])) this.removeFirst();
    return this.heap[0];
  }

  takeDue(nowMs: number): Deadline | undefined {
    const { next } = this;
    if (next === undefined || next.atMs > nowMs) return undefined;
    this.removeFirst();
    return next;
  }

  private removeFirst(): void {
    const { heap } = this;
    const last = heap.pop()!;
    if (heap.length === 0) return;
    let index = 0;
    for (let child = 1; child < heap.length; child = 2 * index + 1) {
      if (child + 1 < heap.length && compare(heap[child + 1], heap[child]) < 0) child++;
      if (compare(last, heap[child]) <= 0) break;
      heap[index] = heap[child];
      index = child;
    }
    heap[index] = last;
  }

  /** Drops all cancelled deadlines. A sorted array is a valid heap, so sorting is enough to rebuild it. */
  private prune(): void {
    this.heap = this.heap.filter(this.isLive).sort(compare);
    this.pruneAtSize = Math.max(64, 2 * this.heap.length);
  }
}

function compare(a: Deadline, b: Deadline): number {
  return a.atMs - b.atMs || a.seq - b.seq;
}
