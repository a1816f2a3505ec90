import type { ErrorClass } from '../base/brand';
import * as errors from '../base/errors';
import * as failures from '../model/failures';

/**
 * The `binary/msgpack` format. A value that MessagePack has a type for is stored as that type, with `undefined` as
 * extension 0. Everything else is a map `{ $t: tag, v: content }`. We register no extensions, since msgpackr's are
 * global to the process. Stored runs depend on these tags: add new ones, but never change an existing one.
 */
export interface TagContent {
  '-0': null;
  /** UTF-16LE, for text that UTF-8 would alter. */
  String: Uint8Array;
  /** Hexadecimal, with a sign if negative. */
  BigInt: string;
  Date: number;
  RegExp: [source: unknown, flags: string];
  Buffer: Uint8Array;
  /** Any other binary class, and its bytes. */
  Binary: [className: string, bytes: Uint8Array];
  Set: unknown[];
  Map: [unknown, unknown][];
  /**
   * An object with a key that a plain map cannot hold. With a third member, `web`, it is a flattened `WebValue`. That has
   * no tag of its own, so that format 1 reads it as it always has: as an object without its state.
   */
  Object: [unknown, unknown][];
  Error: [className: string, hidden: unknown, enumerable: unknown];
  /** An instance of a class that was given to `registerClass`. */
  Class: [name: string, data: unknown];
}

export const TAG_KEY = '$t';

export type Tagged = { [T in keyof TagContent]: { $t: T; v: TagContent[T] } }[keyof TagContent];

/**
 * The error classes whose instances are read back as the same class. A subclass must be listed before its parent. Any
 * other error is read back as its nearest listed ancestor.
 */
export const ERROR_CLASSES: ReadonlyMap<string, ErrorClass> = new Map(
  [
    failures.ApplicationFailure,
    failures.ActivityFailure,
    failures.ChildWorkflowFailure,
    failures.TimeoutFailure,
    failures.CancelledFailure,
    failures.TerminatedFailure,
    failures.ServerFailure,
    failures.WorkflowExecutionAlreadyStartedError,
    failures.TemporalFailure,
    errors.PayloadConverterError,
    errors.ValueError,
    errors.IllegalStateError,
    errors.WorkflowNotFoundError,
    errors.NamespaceNotFoundError,
    errors.DeterminismViolationError,
    errors.CompleteAsyncError,
    AggregateError,
    EvalError,
    RangeError,
    ReferenceError,
    SyntaxError,
    TypeError,
    URIError,
    Error,
  ].map((Class) => [Class.prototype.name, Class]),
);
