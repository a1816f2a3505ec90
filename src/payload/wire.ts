// Packs and unpacks the engine's own records. Users' values go through `msgpack.ts` instead.
import { Unpackr } from 'msgpackr';
import { unpackWith, viewOf } from './bytes';

export { pack } from './record-writer';

const reader = new Unpackr({ useRecords: false, int64AsType: 'number' });
const mapReader = new Unpackr({ useRecords: false, mapsAsObjects: false, int64AsType: 'number' });
const PROTO_KEY = Buffer.from('__proto__');

/** Reads a record, and throws if `bytes` is not one whole value. Binary members are views of `bytes`. */
export function unpack<T>(bytes: Uint8Array): T {
  const view = viewOf(bytes);
  // msgpackr renames a `__proto__` key, so the rare record that may hold one is read the slow way.
  return (view.includes(PROTO_KEY) ? mapsToObjects(unpackWith(mapReader, view)) : unpackWith(reader, view)) as T;
}

function mapsToObjects(value: unknown): unknown {
  if (Array.isArray(value)) return value.map(mapsToObjects);
  if (!(value instanceof Map)) return value;
  return Object.fromEntries(Array.from(value, ([key, member]) => [key, mapsToObjects(member)]));
}
