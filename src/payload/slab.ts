const SLAB_BYTES = 64 * 1024;

/**
 * The buffer that records are written into. A finished record is a slice of it and is never overwritten, which saves an
 * allocation and a copy for each.
 */
export class Slab {
  bytes: Buffer = Buffer.allocUnsafeSlow(SLAB_BYTES);
  view: DataView = new DataView(this.bytes.buffer);
  /** Where the record that is being written begins and ends. Both change if it moves to a new buffer. */
  start = 0;
  end = 0;

  /** Drops what is left of a record whose writer threw. */
  begin(): void {
    this.end = this.start;
  }

  reserve(count: number): void {
    if (this.end + count > this.bytes.length) this.move(Math.max(SLAB_BYTES, 2 * (this.end - this.start + count)));
  }

  /** Copy the result to keep it for long, because it keeps the whole buffer from being garbage collected. */
  finish(): Buffer {
    const record = this.bytes.subarray(this.start, this.end);
    this.start = this.end;
    if (this.bytes.length > SLAB_BYTES) this.move(SLAB_BYTES);
    return record;
  }

  /** Gives a copy of the record, and leaves its room to the next. */
  finishAsCopy(): Buffer {
    const { bytes, start, end } = this;
    const record = Buffer.allocUnsafe(end - start);
    bytes.copy(record, 0, start, end);
    this.end = start;
    if (bytes.length > SLAB_BYTES) this.move(SLAB_BYTES);
    return record;
  }

  private move(size: number): void {
    const next = Buffer.allocUnsafeSlow(size);
    this.end = this.bytes.copy(next, 0, this.start, this.end);
    this.start = 0;
    this.bytes = next;
    this.view = new DataView(next.buffer);
  }
}

/** One for the process. No writer calls another while it is in the middle of a record. */
export const slab: Slab = new Slab();
