export type Fields = Record<string, unknown>;

/** Sizes count a character as 1 and any other value as this much. */
export const VALUE_SIZE = 16;
const MAX_SIZE = 32 * 2 ** 20;
export const MOST_VALUES = MAX_SIZE / VALUE_SIZE;
const MAX_DEPTH = 100;
/** About a second's work. It is counted rather than timed, so that a replay ends where the run did. */
const MAX_WORK = 16 * MAX_SIZE;

export function isFields(value: unknown): value is Fields {
  return typeof value === 'object' && value !== null && !Array.isArray(value) && !isAtom(value);
}

function isAtom(value: object): boolean {
  return value instanceof Date || ArrayBuffer.isView(value);
}

/** Only own properties are read, so no path leads to a prototype or a function. */
export function own(holder: unknown, key: string | number): unknown {
  return holder !== null && holder !== undefined && Object.hasOwn(holder, key) ? (holder as Fields)[key] : undefined;
}

/** Like an assignment, except that `__proto__` is a key like any other. */
export function put(holder: object, key: string, value: unknown): void {
  if (key !== '__proto__') (holder as Fields)[key] = value;
  else Object.defineProperty(holder, key, { value, writable: true, enumerable: true, configurable: true });
}

export function checkSize(size: number): void {
  if (size > MAX_SIZE) throw new RangeError('A mapped value would be larger than 32 MiB. Build it in a worker.');
}

/** Tracks the work that one evaluation of a mapping has done, and the objects that it may change in place. */
export class Workspace {
  private work = 0;
  private made: WeakSet<object> | undefined;

  constructor(readonly world: { now(): number; random(): number }) {}

  spend(work: number): void {
    if ((this.work += work) <= MAX_WORK) return;
    throw new RangeError('A mapping takes too many steps. Do that work in a worker.');
  }

  /** Throws for a value that is too large or too deep. A part that occurs twice counts twice, as it would be stored. */
  weigh(value: unknown): number {
    let size = 0;
    const visit = (member: unknown, depth: number): void => {
      size +=
        VALUE_SIZE + (typeof member === 'string' ? member.length : ArrayBuffer.isView(member) ? member.byteLength : 0);
      checkSize(size);
      if (typeof member !== 'object' || member === null || isAtom(member)) return;
      if (depth >= MAX_DEPTH) throw new RangeError(`A mapped value is nested more than ${MAX_DEPTH} deep.`);
      if (Array.isArray(member)) for (const item of member) visit(item, depth + 1);
      else {
        for (const key of Object.keys(member)) {
          size += key.length;
          visit((member as Fields)[key], depth + 1);
        }
      }
    };
    visit(value, 0);
    this.spend(size);
    return size;
  }

  /**
   * Gives a value that a function may change in place. Anything that this mapping did not make itself, such as stored
   * state or a part of the manifest, is copied first.
   */
  changeable<T extends object>(value: T): T {
    if (this.made?.has(value)) return value;
    const copy = Array.isArray(value) ? [...value] : { ...value };
    this.spend(VALUE_SIZE * (Array.isArray(copy) ? copy : Object.keys(copy)).length);
    (this.made ??= new WeakSet()).add(copy);
    return copy as T;
  }

  /** A copy that can be changed at any depth. */
  deepCopy(value: unknown): unknown {
    const copy = (member: unknown): unknown => {
      if (!Array.isArray(member) && !isFields(member)) return member;
      const made = Array.isArray(member)
        ? member.map(copy)
        : Object.fromEntries(Object.entries(member).map(([key, item]) => [key, copy(item)]));
      (this.made ??= new WeakSet()).add(made);
      return made;
    };
    this.weigh(value);
    return copy(value);
  }
}
