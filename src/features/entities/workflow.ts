import type { EntityOperation } from '../../engine/feature-records';
import { currentRun } from '../../sandbox/execution/context';
import { compileChange, copyAsJson, parsePath } from './changes';
import { type EntityPath, valueAt } from './document';
import { entityOf } from './live-entity';

type DeepPartial<T> = T extends readonly unknown[] ? T : T extends object ? { [K in keyof T]?: DeepPartial<T[K]> } : T;

/**
 * A workflow's JSON document, which may take 128 KiB and be nested 64 deep. Changes take effect at once, and are stored
 * with the turn. Values go in and come out as copies. A change that the document does not allow throws an
 * `ApplicationFailure` of type `EntityError`.
 */
export interface Entity<Document extends object = Record<string, any>> {
  /** The `kind` that the workflow was started with. */
  readonly kind: string | undefined;
  /** The whole document. */
  get(): Document;
  /** The value at a path, or `null` if nothing is there. */
  get<Value = any>(path: EntityPath): Value;
  /** Replaces the whole document. */
  set(document: Document): Document;
  /** Replaces the value at a path, and makes the objects that lead to it. */
  set<Value>(path: EntityPath, value: Value): Value;
  /** Objects are merged at every depth. Anything else, arrays and `null` included, replaces what was there. */
  merge(patch: DeepPartial<Document>): Document;
  /** Removes a key, or an item of an array, if it is there. */
  delete(path: EntityPath): Document;
  /** Adds an item to the end of an array, and gives the array. A missing one counts as empty. */
  append<Item = any>(path: EntityPath, item: Item): Item[];
  /** Adds an item to the start of an array, and gives the array. A missing one counts as empty. */
  prepend<Item = any>(path: EntityPath, item: Item): Item[];
  /** Takes an item out of an array, and gives the array. An index that it does not have changes nothing. */
  remove<Item = any>(path: EntityPath, index: number): Item[];
  /** Adds `by`, which is 1 by default, and gives the sum. A missing number counts as 0. */
  increment(path: EntityPath, by?: number): number;
  /** Negates a boolean, and gives the result. A missing one counts as false. */
  toggle(path: EntityPath): boolean;
  /** Writes only if nothing is there, not even `null`. Gives the value that is there afterwards. */
  setIfNotExists<Value>(path: EntityPath, value: Value): Value;
}

/**
 * The document that the run shares with its threads, and that `client.entities` reads and changes.
 *
 * @example const visits = entity().increment('visits');
 */
export function entity<Document extends object = Record<string, any>>(): Entity<Document> {
  const run = currentRun('entity()');
  const live = entityOf(run);
  const read = (path: string[]): any => copyAsJson(valueAt(live.document, path) ?? null);
  const operation =
    (op: EntityOperation) =>
    (...args: unknown[]): any => {
      const change = compileChange(op, args);
      live.change(change);
      return read(op === 'delete' ? [] : change.path) ?? (op === 'remove' ? [] : null);
    };
  return {
    kind: run.started.spec.entity?.kind,
    get: (path?: EntityPath) => read(path === undefined ? [] : parsePath(path)),
    set: operation('set'),
    merge: operation('merge'),
    delete: operation('delete'),
    append: operation('append'),
    prepend: operation('prepend'),
    remove: operation('remove'),
    increment: operation('increment'),
    toggle: operation('toggle'),
    setIfNotExists: operation('setIfNotExists'),
  };
}
