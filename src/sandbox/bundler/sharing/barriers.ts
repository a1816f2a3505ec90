// What must happen before an object changes. Each does nothing unless the object is part of a snapshot.
import { types } from 'node:util';
import { beforeBuiltInWrite } from './built-ins';
import { type Cell, type Collection, copyOf, type PropertiesChange, propertiesOf } from './changes';
import { isHost, isObject } from './objects';
import { recording } from './recording';
import { known, MAX_ENTRIES, type Shared, View } from './view';

/** Looks through proxies, since a write that has no trap goes to the target unseen. */
function sharedOf(value: unknown): Shared | undefined {
  const shared = known.get(value as object);
  if (!shared || shared.target === undefined) return shared ?? undefined;
  return shared.target ? sharedOf(shared.target) : refuse(shared, 'has a proxy that runs write to');
}

function refuse({ statement }: Shared, reason: string): never {
  return View.current().refuse({ statement, reason });
}

export function refuseIfShared(value: unknown, reason: string): void {
  const shared = sharedOf(value);
  if (shared) refuse(shared, reason);
}

export function beforeWrite(value: unknown): PropertiesChange | undefined {
  const shared = sharedOf(value);
  // What a preloaded module does is meant to be common to all runs.
  if (!shared && recording.current?.isStrict !== false) beforeBuiltInWrite(value as object);
  if (!shared) return undefined;
  // To find its other properties, all of its indexes are listed.
  if (!shared.properties && types.isTypedArray(shared.object) && shared.object.length > MAX_ENTRIES) {
    refuse(shared, `has a typed array of over ${MAX_ENTRIES} elements that runs assign to`);
  }
  if (shared.isFixed) refuse(shared, 'has a zod schema whose shape runs change');
  const view = View.current();
  return view.writeProperties(shared, (shared.properties ??= propertiesOf(shared.object)));
}

/** A key that is known to be a name, or that a built-in function is given, is rare on a typed array. */
export function beforeNamedWrite(value: unknown): PropertiesChange | undefined {
  if (ArrayBuffer.isView(value) && types.isTypedArray(value)) {
    refuseIfShared(value, 'has a typed array on which runs set properties');
  }
  return beforeWrite(value);
}

/** A deleted property can get its place back only if all after it can be moved. */
export function beforeDelete(value: unknown): PropertiesChange | undefined {
  const change = beforeWrite(value);
  if (!change || change.hasDeleted) return change;
  const shared = sharedOf(value)!;
  const movable = [...shared.properties!.descriptors].flatMap(([key, { configurable }]) =>
    typeof key === 'string' && /^\d+$/.test(key) ? [] : configurable,
  );
  if (
    !Object.isExtensible(shared.object) ||
    (movable.includes(true) && movable.lastIndexOf(false) > movable.indexOf(true))
  ) {
    refuse(shared, 'has an object with fixed properties, of which runs delete others');
  }
  change.hasDeleted = true;
  return change;
}

export function beforeDefine(value: unknown, key: PropertyKey, wanted: PropertyDescriptor | undefined): void {
  if (!beforeNamedWrite(value)) return;
  const shared = sharedOf(value)!;
  const present = Object.getOwnPropertyDescriptor(shared.object, key);
  const isForGood =
    present?.configurable === false
      ? present.writable && wanted?.writable !== undefined && !wanted.writable
      : !(wanted?.configurable ?? present);
  if (isForGood) refuse(shared, `has an object on which runs define ${String(key)} for good`);
}

export function beforeFieldWrite(value: unknown, name: string): void {
  const shared = known.get(value as object);
  if (!shared?.fields) return;
  const { object } = shared;
  for (const field of shared.fields) {
    if (field.name !== name) continue;
    const create = (): Cell => ({ read: () => field.read(object), write: (own) => field.write(object, own) });
    View.current().writeCell(cellOf(shared, field, create));
  }
}

/** The run's own copy of a shared Map or Set. */
export function ownEntries(value: unknown, willWrite: boolean): Collection | undefined {
  const shared = known.get(value as object);
  if (!shared || !(shared.entries || types.isMap(value) || types.isSet(value))) return undefined;
  const view = View.current();
  return view.useEntries(shared, (shared.entries ??= copyOf(value as Collection, types.isMap(value))), willWrite);
}

const ABSENT = Symbol('absent');

/** The strings of a tagged template are made once for each place in the code, however often that is evaluated. */
function mayBeTemplate(key: unknown): boolean {
  if (!Array.isArray(key) || types.isProxy(key) || !Object.isFrozen(key)) return false;
  return Object.hasOwn(key, 'raw') || typeof key[0] === 'string';
}

/** An entry whose key the run has made itself can stay, since no other run can ask for it. */
export function beforeWeakWrite(value: unknown, key: unknown): void {
  const shared = known.get(value as object);
  if (!shared || !(typeof key === 'symbol' || (isObject(key) && isHost(key)) || mayBeTemplate(key))) return;
  const at = key as object;
  const { prototype } = (types.isWeakMap(value) ? WeakMap : WeakSet) as WeakMapConstructor;
  const put = prototype.set ?? WeakSet.prototype.add;
  const cell = cellOf(shared, at, () => ({
    read: () => (prototype.has.call(value, at) ? prototype.get?.call(value, at) : ABSENT),
    write: (own) => (own === ABSENT ? prototype.delete.call(value, at) : put.call(value, at, own)),
  }));
  View.current().writeWeakEntry(shared, cell);
}

function cellOf(shared: Shared, key: object, create: () => Cell): Cell {
  shared.cells ??= new WeakMap();
  if (!shared.cells.has(key)) shared.cells.set(key, create());
  return shared.cells.get(key)!;
}
