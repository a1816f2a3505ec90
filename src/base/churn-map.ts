/**
 * A map for entries that come and go by the thousand. When V8 rebuilds the table of a long-lived `Map`, the old table
 * keeps its entries alive until the next full collection, with all that they refer to: for a busy node that was most
 * of what it promoted. Here a table holds only a box, which is emptied when its entry goes.
 */
export class ChurnMap<Key extends string | number, Value> {
  private readonly boxes = new Map<Key, { value: Value | undefined }>();

  get size(): number {
    return this.boxes.size;
  }

  has(key: Key): boolean {
    return this.boxes.has(key);
  }

  get(key: Key): Value | undefined {
    return this.boxes.get(key)?.value;
  }

  set(key: Key, value: Value): void {
    const box = this.boxes.get(key);
    if (box) box.value = value;
    else this.boxes.set(key, { value });
  }

  /** Removes an entry, and gives its value. */
  take(key: Key): Value | undefined {
    const box = this.boxes.get(key);
    if (!box) return undefined;
    const { value } = box;
    box.value = undefined;
    this.boxes.delete(key);
    return value;
  }

  clear(): void {
    this.boxes.clear();
  }

  *values(): Generator<Value> {
    for (const box of this.boxes.values()) yield box.value!;
  }

  *[Symbol.iterator](): Generator<[Key, Value]> {
    for (const [key, box] of this.boxes) yield [key, box.value!];
  }
}

let lastSerial = 0;

/** A key for an object that has none of its own. */
export function nextSerial(): number {
  return ++lastSerial;
}
