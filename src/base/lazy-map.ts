/**
 * A `Map` that is only made for its first entry. A run has a dozen maps and leaves most of them empty, and an empty one
 * takes 200 bytes.
 */
export class LazyMap<Key, Value> {
  private map: Map<Key, Value> | undefined;

  get size(): number {
    return this.map?.size ?? 0;
  }

  has(key: Key): boolean {
    return this.map?.has(key) ?? false;
  }

  get(key: Key): Value | undefined {
    return this.map?.get(key);
  }

  set(key: Key, value: Value): void {
    (this.map ??= new Map()).set(key, value);
  }

  delete(key: Key): boolean {
    return this.map?.delete(key) ?? false;
  }

  clear(): void {
    this.map = undefined;
  }

  keys(): Iterable<Key> {
    return this.map?.keys() ?? NONE;
  }

  values(): Iterable<Value> {
    return this.map?.values() ?? NONE;
  }

  [Symbol.iterator](): Iterator<[Key, Value]> {
    return (this.map ?? NONE)[Symbol.iterator]();
  }
}

const NONE: readonly never[] = [];
