// What one run has changed in a snapshot. Each kind of change can be taken back, and made again.
import { types } from 'node:util';

export interface Change {
  /** Notes what the run has made of the thing, and puts back what the snapshot had. */
  undo(): void;
  redo(): void;
}

/** A place that holds one value: a variable, a private field, or the position of a regular expression. */
export interface Cell {
  read(): unknown;
  write(value: unknown): void;
}

export class CellChange implements Change {
  private own: unknown;

  constructor(
    private readonly cell: Cell,
    private readonly original = cell.read(),
  ) {}

  undo(): void {
    this.own = this.cell.read();
    if (!Object.is(this.own, this.original)) this.cell.write(this.original);
  }

  redo(): void {
    if (!Object.is(this.own, this.original)) this.cell.write(this.own);
  }
}

export interface Properties {
  prototype: object | null;
  descriptors: Map<PropertyKey, PropertyDescriptor>;
}

/** Matching moves `lastIndex` without notice, so it is compared after each activation rather than as a property. */
export function hasPosition(object: object): object is RegExp {
  return types.isRegExp(object) && ['global', 'sticky'].some((flag) => Reflect.get(RegExp.prototype, flag, object));
}

/** V8 computes `caller` and `arguments` of a sloppy function from the stack, so they are no part of its state. */
export function keysOf(object: object): PropertyKey[] {
  const keys = Reflect.ownKeys(object);
  if (hasPosition(object)) return keys.filter((key) => key !== 'lastIndex');
  if (typeof object !== 'function' || !keys.includes('caller') || !keys.includes('arguments')) return keys;
  return keys.filter((key) => key !== 'caller' && key !== 'arguments');
}

export function propertiesOf(object: object): Properties {
  const descriptors = new Map<PropertyKey, PropertyDescriptor>();
  for (const key of keysOf(object)) descriptors.set(key, Object.getOwnPropertyDescriptor(object, key)!);
  return { prototype: Object.getPrototypeOf(object) as object | null, descriptors };
}

type Difference = [
  key: PropertyKey,
  original: PropertyDescriptor | undefined,
  own: PropertyDescriptor | undefined,
  isValueOnly?: boolean,
];

export class PropertiesChange implements Change {
  /** Whether the object must be compared again. */
  isTouched = true;
  /** An assignment that awaits its value takes effect in a later activation, without notice. */
  staysTouched = false;
  /** Once a property is deleted, the order of the others may differ too. */
  hasDeleted = false;
  size = 0;
  private differences: Difference[] = [];
  private prototype: object | null = null;

  constructor(
    private readonly object: object,
    private readonly original: Properties,
  ) {}

  undo(): void {
    if (this.isTouched) this.compare();
    const { object, original, differences } = this;
    // Last first, which lets V8 return to the object's earlier shape.
    for (let index = differences.length - 1; index >= 0; index--) {
      this.put(differences[index][0], differences[index][1], differences[index][3]);
    }
    if (this.hasDeleted) this.reorder(original.descriptors.keys());
    if (this.prototype !== original.prototype) Object.setPrototypeOf(object, original.prototype);
  }

  redo(): void {
    for (const difference of this.differences) this.put(difference[0], difference[2], difference[3]);
    if (this.hasDeleted) this.reorder(this.differences.map(([key]) => key));
    if (this.prototype !== this.original.prototype) Object.setPrototypeOf(this.object, this.prototype);
  }

  private compare(): void {
    const { object, hasDeleted } = this;
    const { descriptors } = this.original;
    const keys = keysOf(object);
    const differences: Difference[] = [];
    let kept = 0;
    for (const key of keys) {
      const original = descriptors.get(key);
      const own = Object.getOwnPropertyDescriptor(object, key)!;
      if (original) kept++;
      const isAlike = original !== undefined && hasSameAttributes(original, own);
      if (isAlike && !hasDeleted && Object.is(original.value, own.value)) continue;
      differences.push([key, original, own, isAlike && own.writable]);
    }
    if (kept < descriptors.size) {
      for (const [key, original] of descriptors) {
        if (!Object.hasOwn(object, key)) differences.push([key, original, undefined]);
      }
    }
    this.differences = differences.slice();
    this.prototype = Object.getPrototypeOf(object) as object | null;
    this.size = keys.length;
    this.isTouched = this.staysTouched;
  }

  private put(key: PropertyKey, descriptor: PropertyDescriptor | undefined, isValueOnly = false): void {
    // An assignment is many times faster than a definition.
    if (isValueOnly) (this.object as Record<PropertyKey, unknown>)[key] = descriptor!.value;
    else if (descriptor) Object.defineProperty(this.object, key, descriptor);
    else delete (this.object as Record<PropertyKey, unknown>)[key];
  }

  private reorder(keys: Iterable<PropertyKey>): void {
    for (const key of keys) {
      const descriptor = Object.getOwnPropertyDescriptor(this.object, key);
      if (!descriptor?.configurable) continue;
      this.put(key, undefined);
      this.put(key, descriptor);
    }
  }
}

function hasSameAttributes(a: PropertyDescriptor, b: PropertyDescriptor): boolean {
  return (
    a.get === b.get &&
    a.set === b.set &&
    a.writable === b.writable &&
    a.enumerable === b.enumerable &&
    a.configurable === b.configurable
  );
}

export type Collection = Map<unknown, unknown> | Set<unknown>;

/** By the built-in methods, since a subclass may have others. */
export function copyOf(collection: Collection, isMap: boolean): Collection {
  return isMap ? new Map(Map.prototype.entries.call(collection)) : new Set(Set.prototype.values.call(collection));
}

/**
 * The entries of a Map or a Set. Refilling one would move the iterators that waiting runs have on it, so a run iterates
 * over a copy of its own, and each of its writes goes to both.
 */
export class EntriesChange implements Change {
  readonly own: Collection;
  isWritten = false;

  constructor(
    private readonly collection: Collection,
    private readonly original: Collection,
  ) {
    this.own = copyOf(original, original instanceof Map);
  }

  undo(): void {
    if (this.isWritten) this.fill(this.original);
  }

  redo(): void {
    if (this.isWritten) this.fill(this.own);
  }

  private fill(from: Collection): void {
    const { collection } = this;
    if (from instanceof Map) {
      Map.prototype.clear.call(collection);
      for (const [key, value] of from) Map.prototype.set.call(collection, key, value);
    } else {
      Set.prototype.clear.call(collection);
      for (const value of from) Set.prototype.add.call(collection, value);
    }
  }
}
