/**
 * A map for short-lived entries that are added and removed by the thousand.
 *
 * When V8 rebuilds the hash table of a long-lived `Map`, the old table keeps its values alive until the next full
 * garbage collection. On a busy node, such values were most of what reached the old generation. So this map stores each
 * value in a box, and empties the box when the entry is removed.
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

  /** Removes an entry and returns its value. */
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

/** Returns a number that is unique in this process, as a `ChurnMap` key for an object that has no id. */
export function nextSerial(): number {
  return ++lastSerial;
}
