import { types } from 'node:util';
import { ValueError } from '../base/errors';
import { MAX_PAYLOAD_BYTES, MAX_PAYLOAD_DEPTH } from '../base/limits';
import { inFormat1Run } from '../base/run-format';
import { messageOf } from '../base/show';
import { viewOf } from './bytes';
import { registrationOf, toData } from './classes';
import { ERROR_CLASSES, TAG_KEY, type Tagged } from './tags';
import { toWebValue, UnreadBodiesError } from './web-values';

const MIN_REMEMBERED_BYTES = 256;
const MAX_REMEMBERED = 10_000;
const SHORT_ARRAY = 8;
const MAX_STEPS_SHOWN = 24;
const UNSTORABLE =
  /^(Promise|Weak(Map|Set|Ref)|(Async)?Generator|.* Iterator|Iterator Helper|Blob|File|\w+ableStream)$/;
/** The declaration of an instance's field. Private methods and static fields hold nothing of an instance. */
const HAS_PRIVATE_FIELD = /(?:^|[{};])\s*#[\w$]+\s*(?:[=;}]|$)/m;
const REMEDY = 'Pass plain data in its place, or give its owner a toJSON method.';

/** One step of the path shown in an error message: an index, a property name, or text to show as it is. */
type Step = number | string | { text: string };

export function tooLarge(path: string): ValueError {
  return new ValueError(
    `Cannot store ${path}: it is over the payload limit of ${MAX_PAYLOAD_BYTES / 2 ** 20} MiB. ` +
      'Keep the data elsewhere and pass a reference to it.',
  );
}

/**
 * Copies a value into the types that MessagePack has (see `tags.ts`). Throws a `ValueError` with the path of any part
 * that cannot be stored.
 */
export function flatten(value: unknown, path: string): unknown {
  const walk = new Flattener(path);
  try {
    const flat = walk.value(value);
    if (walk.unread) throw new UnreadBodiesError(walk.unread.problem, walk.unread.messages);
    return flat;
  } catch (error) {
    if (error instanceof ValueError) throw error;
    throw walk.refuse(`reading it threw: ${messageOf(error)}`, error);
  }
}

/** UTF-8 cannot hold half a surrogate pair, and some decoders drop a leading byte order mark. */
function survivesUtf8(text: string): boolean {
  return text.charCodeAt(0) !== 0xfeff && text.isWellFormed();
}

function isPlainKey(key: string): boolean {
  return key !== TAG_KEY && key !== '__proto__' && survivesUtf8(key);
}

function classOf(value: object): string {
  return Object.prototype.toString.call(value).slice('[object '.length, -1);
}

/** For an object without enumerable properties: whether it holds something all the same. */
function hidesState(value: object, className: string): boolean {
  if (className === 'Arguments' || className === 'Module') return false;
  if (className !== 'Object' || Reflect.ownKeys(value).length > 0) return true;
  for (let own = Object.getPrototypeOf(value); own && Object.getPrototypeOf(own); own = Object.getPrototypeOf(own)) {
    const members = Object.values(Object.getOwnPropertyDescriptors(own));
    if (members.some(({ get, enumerable, value: member }) => get || (enumerable && typeof member !== 'function')))
      return true;
    const { constructor: Class } = own;
    if (typeof Class === 'function' && HAS_PRIVATE_FIELD.test(Function.prototype.toString.call(Class))) return true;
  }
  return false;
}

function showStep(step: Step): string {
  if (typeof step === 'object') return step.text;
  if (typeof step === 'number') return `[${step}]`;
  return /^[A-Za-z_$][\w$]{0,99}$/.test(step) ? `.${step}` : `[${JSON.stringify(step.slice(0, 100))}]`;
}

class Flattener {
  /** A lower bound on the packed size so far, so that an oversized value is refused before it is packed. */
  private bytes = 0;
  private readonly ancestors: object[] = [];
  private readonly steps: Step[] = [];
  /**
   * The copies of large objects, which are reused when an object is met again. Otherwise a small value that refers to
   * one object many times could fill the heap.
   */
  private remembered?: Map<object, { flat: unknown; bytes: number; depth: number }>;

  /** The requests and responses whose bodies must be read first, and what to say of the first. */
  unread?: { problem: string; messages: Set<Request | Response> };

  constructor(private readonly root: string) {}

  value(value: unknown): unknown {
    this.spend(1);
    switch (typeof value) {
      case 'string':
        this.spend(value.length);
        return survivesUtf8(value) ? value : ({ $t: 'String', v: Buffer.from(value, 'utf16le') } satisfies Tagged);
      case 'number':
        return Object.is(value, -0) ? ({ $t: '-0', v: null } satisfies Tagged) : value;
      case 'object':
        return value === null ? null : this.reference(value);
      case 'bigint':
        return { $t: 'BigInt', v: this.value(value.toString(16)) as string } satisfies Tagged;
      case 'function':
      case 'symbol':
        throw this.refuse(`it is a ${typeof value}. ${REMEDY}`);
      default:
        return value;
    }
  }

  refuse(reason: string, cause?: unknown): ValueError {
    const shown = this.steps.slice(0, MAX_STEPS_SHOWN).map(showStep).join('');
    const more = this.steps.length > MAX_STEPS_SHOWN ? '...' : '';
    return new ValueError(`Cannot store ${this.root}${shown}${more}: ${reason}`, cause);
  }

  private spend(bytes: number): void {
    this.bytes += bytes;
    if (this.bytes > MAX_PAYLOAD_BYTES) throw tooLarge(this.root);
  }

  private child(step: Step, value: unknown): unknown {
    this.steps.push(step);
    const flat = this.value(value);
    this.steps.pop();
    return flat;
  }

  private reference(value: object): unknown {
    const depth = this.ancestors.length;
    const known = this.remembered?.get(value);
    if (known && depth <= known.depth) {
      this.spend(known.bytes);
      return known.flat;
    }
    if (this.ancestors.includes(value)) throw this.refuse(`it is a circular reference. ${REMEDY}`);
    if (depth >= MAX_PAYLOAD_DEPTH)
      throw this.refuse(`it is nested more than ${MAX_PAYLOAD_DEPTH} levels deep. Use a flatter shape.`);

    const before = this.bytes;
    this.ancestors.push(value);
    const flat = this.object(value);
    this.ancestors.pop();
    const bytes = this.bytes - before;
    if (depth > 0 && bytes >= MIN_REMEMBERED_BYTES) {
      if (!this.remembered || this.remembered.size >= MAX_REMEMBERED) this.remembered = new Map();
      this.remembered.set(value, { flat, bytes, depth });
    }
    return flat;
  }

  private object(value: object): unknown {
    const registered = registrationOf(value);
    if (registered)
      return { $t: 'Class', v: [registered.name, this.fields(toData(registered, value))] } satisfies Tagged;
    const { toJSON } = value as { toJSON?: unknown };
    if (typeof toJSON !== 'function') {
      if (Array.isArray(value)) return this.array(value);
      if (Object.getPrototypeOf(value) === Object.prototype) return this.fields(value);
    }
    if (ArrayBuffer.isView(value)) return this.binary(value);
    if (types.isDate(value)) return { $t: 'Date', v: value.getTime() } satisfies Tagged;
    if (value instanceof Error || types.isNativeError(value)) return this.error(value);
    const json: unknown = typeof toJSON === 'function' ? toJSON.call(value) : value;
    return json === value ? this.instance(value) : this.value(json);
  }

  private instance(value: object): unknown {
    if (Array.isArray(value)) return this.array(value);
    if (types.isMap(value)) return this.map(value);
    if (types.isSet(value)) return { $t: 'Set', v: this.array([...value]) } satisfies Tagged;
    if (types.isRegExp(value)) return { $t: 'RegExp', v: [this.value(value.source), value.flags] } satisfies Tagged;
    if (types.isAnyArrayBuffer(value)) return this.binary(new Uint8Array(value), 'ArrayBuffer');
    if (types.isBoxedPrimitive(value)) return this.value(value.valueOf());
    // Promises, weak collections, iterators and streams keep their state outside their properties, and would be read
    // back as `{}`.
    const className = classOf(value);
    if (className === 'Promise') throw this.refuse('it is a Promise. Await it first.');
    if (UNSTORABLE.test(className)) throw this.refuse(`it is a ${className}. ${REMEDY}`);
    if (className === 'Object' && Object.keys(value).length > 0) return this.fields(value);
    return inFormat1Run() ? this.fields(value) : (this.web(value, className) ?? this.whole(value, className));
  }

  private web(value: object, className: string): unknown {
    const web = toWebValue(value, className, (message) => {
      const reason = `it is a ${className} whose body has yet to be read, which only a result of an activity and the arguments of a start wait for.`;
      this.unread ??= { problem: this.refuse(`${reason} Read the body, and pass that.`).message, messages: new Set() };
      this.unread.messages.add(message);
    });
    if (!web) return undefined;
    // Libraries add fields of their own. Those that hide the class's members are from `fromWebValue`.
    const added = Object.entries(value).filter(([key]) => key !== 'bytes' && !(key in Object.getPrototypeOf(value)));
    return {
      $t: 'Object',
      v: added.map(([key, field]) => [this.value(key), this.child(key, field)]),
      web: this.array(web),
    };
  }

  private whole(value: object, className: string): unknown {
    if (Object.keys(value).length > 0 || !hidesState(value, className)) return this.fields(value);
    const name = className === 'Object' ? (value.constructor?.name ?? className) : className;
    throw this.refuse(
      `it is of the class ${name}, whose state is not in its own fields, so it would arrive as {}. ` +
        'Pass plain data in its place, or give the class a toJSON method or to registerClass().',
    );
  }

  private array(items: readonly unknown[]): unknown[] {
    if (items.length > MAX_PAYLOAD_BYTES) throw tooLarge(this.root);
    const flat: unknown[] = [];
    for (let index = 0; index < items.length; index++) flat.push(this.child(index, items[index]));
    // The first push reserves 17 places, which is many times what a list of pairs needs.
    return flat.length < SHORT_ARRAY ? flat.slice() : flat;
  }

  private fields(owner: object): unknown {
    const source = owner as Record<string, unknown>;
    const keys = Object.keys(source);
    if (!keys.every(isPlainKey)) {
      return { $t: 'Object', v: keys.map((key) => [this.value(key), this.child(key, source[key])]) } satisfies Tagged;
    }
    const flat: Record<string, unknown> = {};
    for (const key of keys) {
      this.spend(key.length + 1);
      this.steps.push(key);
      flat[key] = this.value(source[key]);
      this.steps.pop();
    }
    return flat;
  }

  private map(map: ReadonlyMap<unknown, unknown>): Tagged {
    const entries: [unknown, unknown][] = [];
    for (const [key, value] of map) {
      const index = entries.length;
      const step = typeof key === 'string' ? key : { text: `.values()[${index}]` };
      entries.push([this.child({ text: `.keys()[${index}]` }, key), this.child(step, value)]);
    }
    return { $t: 'Map', v: entries };
  }

  private binary(view: ArrayBufferView, className: string = classOf(view)): Tagged | Uint8Array {
    this.spend(view.byteLength);
    if (Buffer.isBuffer(view)) return { $t: 'Buffer', v: view };
    return className === 'Uint8Array' ? viewOf(view) : { $t: 'Binary', v: [className, viewOf(view)] };
  }

  private error(error: Error): Tagged {
    // An error from another realm (a `vm` context) is not an instance of our classes, so its name decides its class.
    const ancestor = [...ERROR_CLASSES].find(([, Class]) => error instanceof Class)?.[0];
    const className = ancestor ?? (ERROR_CLASSES.has(error.name) ? error.name : 'Error');
    const hidden: Record<string, unknown> = { message: error.message, stack: error.stack };
    if (error.name !== className) hidden.name = error.name;
    for (const key of ['cause', 'errors']) if (Object.hasOwn(error, key)) hidden[key] = Reflect.get(error, key);
    for (const key of Object.keys(error)) delete hidden[key];
    return { $t: 'Error', v: [className, this.fields(hidden), this.fields(error)] };
  }
}
