import { types } from 'node:util';
import { maybeCurrentRun } from '../../execution/context';
import { RerunError } from '../../execution/module-state';
import { DateTimeFormat as WorkflowDateTimeFormat } from '../clock-readers';
import { beforeDelete, beforeFieldWrite, beforeNamedWrite, beforeWrite, refuseIfShared } from './barriers';
import { HOOKS, quotesHooks } from './edits';
import { guarded } from './guards';
import { CapturedScope, recording, unsupported } from './recording';
import { type Field, known } from './view';

const CALLABLE = (): void => {};
const { DateTimeFormat } = Intl;
let dateDefaults: { zone: string | undefined; options: object } | undefined;

/**
 * Takes the place of `value` for the next few links of a chain such as `value.a.b(c)`, and calls guards in place of
 * built-in functions. The last link gives the real result.
 */
function standIn(value: any, links: number, self?: unknown): unknown {
  if (links === 0 || value == null) return value;
  return new Proxy(CALLABLE, {
    get: (_, key) => standIn(guarded(value[key]), links - 1, value),
    apply(_, __, args) {
      if (typeof value !== 'function') throw new TypeError(`${HOOKS}.standIn(...) is not a function`);
      return standIn(Reflect.apply(value, self, args), links - 1);
    },
    deleteProperty: (_, key) => Reflect.deleteProperty(Object(hooks.remove(value)), key),
  });
}

/** A reaction would end the sharing of a loading bundle, and would run the constructor of a subclass. */
function isPlainPromise(value: unknown): value is Promise<unknown> {
  return !recording.current && types.isPromise(value) && Object.getPrototypeOf(value) === Promise.prototype;
}

function checkReason(reason: unknown): void {
  try {
    hooks.caught(reason);
  } catch (error) {
    // The run has been marked.
    if (!(error instanceof RerunError)) throw error;
  }
}

/** What rewritten code calls. A hook that is given the value of an expression returns what the code goes on with. */
export const hooks = {
  get isLoading(): boolean {
    return recording.current !== undefined;
  },

  scope(size: number, reader: (index: number) => unknown, writer?: (index: number, value: unknown) => void): object {
    const scope = new CapturedScope(recording.current!.statement, size, reader, writer);
    recording.current!.scopes.push(scope);
    return scope;
  },

  class(Class: object, ...fields: Field[]): void {
    recording.current!.keep(Class);
    recording.current!.fields.push(...fields);
  },

  keep(value: unknown): unknown {
    recording.current?.keep(value);
    return value;
  },

  /** `JSON.parse()` writes to the `this` of its reviver, and the reviver can put any object in its way. */
  reviver(revive: unknown): unknown {
    if (typeof revive !== 'function') return revive;
    return function (this: unknown, ...args: unknown[]): unknown {
      refuseIfShared(this, 'has an object that a reviver gives to JSON.parse()');
      return Reflect.apply(revive, this, args);
    };
  },

  /** See `HOT_FUNCTION_CHECK`. */
  loadTime(read: () => number, scope: unknown, set: (atMs: number) => void): number {
    recording.current!.loadTimes.set(scope, set);
    return recording.current!.leniently(read);
  },

  /** Making a `DateTimeFormat` costs as much as a whole activity, and the answer changes only with `TZ`. */
  defaultDateOptions(Format: unknown): object | undefined {
    if (Format !== DateTimeFormat && Format !== WorkflowDateTimeFormat) return undefined;
    const zone = process.env.TZ;
    if (!dateDefaults || dateDefaults.zone !== zone)
      dateDefaults = { zone, options: new DateTimeFormat().resolvedOptions() };
    return { ...dateDefaults.options };
  },

  write(object: unknown, mayBeLater?: 1): unknown {
    const change = beforeWrite(object);
    if (change && mayBeLater) change.staysTouched = true;
    return object;
  },

  /** For `object.name = value`. */
  writeNamed(object: unknown, mayBeLater?: 1): unknown {
    const change = beforeNamedWrite(object);
    if (change && mayBeLater) change.staysTouched = true;
    return object;
  },

  writeField(object: unknown, name: string): unknown {
    beforeFieldWrite(object, name);
    return object;
  },

  remove(object: unknown, mayBeLater?: 1): unknown {
    const change = beforeDelete(object);
    if (change && mayBeLater) change.staysTouched = true;
    return object;
  },

  /** Before a subclass gives its fields to what the base's constructor has returned, which may be a singleton. */
  addFields(object: unknown): void {
    refuseIfShared(object, 'has an object that a constructor returns again');
  },

  /** What was awaited may not be durable, and the code then goes on while another run's view is entered. */
  resumed(value: unknown): unknown {
    maybeCurrentRun()?.moduleState?.enter();
    return value;
  },

  read: guarded,
  standIn,
  unsupported,

  /** A built-in method of an object that the run has made changes only that object. */
  receiver(object: unknown): unknown {
    return typeof object === 'function' || known.has(object as object) || recording.current
      ? standIn(object, 2)
      : object;
  },

  bindable(fn: unknown): unknown {
    return recording.current ? standIn(fn, 2) : fn;
  },

  /** For `super.method()`. */
  bound(method: unknown, self: unknown): unknown {
    return standIn(guarded(method), 1, self);
  },

  /** For a loop that may be in the middle of a Map or Set while other runs have their turns. */
  iterable(value: any): unknown {
    if (!known.get(value)) return value;
    const iterate: unknown = value[Symbol.iterator];
    const guard = guarded(iterate) as () => unknown;
    return guard === iterate ? value : { [Symbol.iterator]: () => guard.call(value) };
  },

  caught(error: unknown): void {
    if (!(error instanceof TypeError)) return;
    if (!recording.current) maybeCurrentRun()?.moduleState?.check(error);
    else if (quotesHooks(String(error.message))) recording.current.obstruct('catches a TypeError as it loads');
  },

  /** For a promise that is about to get a handler for its rejection. One more reaction changes the order of no others. */
  handled(promise: unknown): unknown {
    if (isPlainPromise(promise)) void promise.then(undefined, checkReason);
    return promise;
  },

  /** For the result of `Promise.allSettled()`, which rejects only if it is given no list. */
  settled(promise: unknown): unknown {
    const checkAll = (results: unknown): void => {
      if (Array.isArray(results)) for (const result of results) checkReason(result?.reason);
    };
    if (isPlainPromise(promise)) void promise.then(checkAll, checkReason);
    return promise;
  },

  message(text: unknown): unknown {
    if (typeof text === 'string' && quotesHooks(text)) hooks.caught(new TypeError(text));
    return text;
  },
};
