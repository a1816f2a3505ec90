import type { EntityOperation } from '../../engine/feature-records';
import { currentRun } from '../../sandbox/execution/context';
import { compileChange, copyAsJson, parsePath } from './changes';
import { type EntityPath, valueAt } from './document';
import { entityOf } from './live-entity';

type DeepPartial<T> = T extends readonly unknown[] ? T : T extends object ? { [K in keyof T]?: DeepPartial<T[K]> } : T;

/**
 * A workflow's JSON document. Changes take effect at once, and are stored with the turn. Values go in and come out as
 * copies. A change that the document does not allow throws an `ApplicationFailure` of type `EntityError`.
 */
export interface Entity<Document extends object = Record<string, any>> {
  readonly kind: string | undefined;
  get(): Document;
  /** `null` if nothing is there. */
  get<Value = any>(path: EntityPath): Value;
  set(document: Document): Document;
  set<Value>(path: EntityPath, value: Value): Value;
  /** Objects are merged at every depth. Anything else, arrays and `null` included, replaces what was there. */
  merge(patch: DeepPartial<Document>): Document;
  delete(path: EntityPath): Document;
  append<Item = any>(path: EntityPath, item: Item): Item[];
  prepend<Item = any>(path: EntityPath, item: Item): Item[];
  /** An index that the array does not have changes nothing. */
  remove<Item = any>(path: EntityPath, index: number): Item[];
  increment(path: EntityPath, by?: number): number;
  toggle(path: EntityPath): boolean;
  /** Gives the value that is there afterwards. */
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
