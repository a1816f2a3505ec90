// Packs and unpacks the engine's own records. Users' values go through `msgpack.ts` instead.
import type * as Msgpackr from 'msgpackr';
import { unpackWith, viewOf } from './bytes';
import { C1, Unpackr } from './msgpackr';

export { pack } from './record-writer';

const OPTIONS = { useRecords: false, int64AsType: 'number' } as const;
let reader = new Unpackr(OPTIONS);
/** What `reader` gives for the byte that MessagePack never uses. */
let neverUsed = C1;
const mapReader = new Unpackr({ ...OPTIONS, mapsAsObjects: false });
const PROTO_KEY = Buffer.from('__proto__');

/** A worker gives msgpackr's build for Node, whose native module saves about 30% of the time to read a record. */
export function readRecordsWith(build: Pick<typeof Msgpackr, 'C1' | 'Unpackr'>): void {
  if (build.C1 !== neverUsed) [reader, neverUsed] = [new build.Unpackr(OPTIONS), build.C1];
}

/** Reads a record, and throws if `bytes` is not one whole value. Binary members are views of `bytes`. */
export function unpack<T>(bytes: Uint8Array): T {
  const view = viewOf(bytes);
  // msgpackr renames a `__proto__` key, so the rare record that may hold one is read the slow way.
  return (
    view.includes(PROTO_KEY) ? mapsToObjects(unpackWith(mapReader, view)) : unpackWith(reader, view, neverUsed)
  ) as T;
}

function mapsToObjects(value: unknown): unknown {
  if (Array.isArray(value)) return value.map(mapsToObjects);
  if (!(value instanceof Map)) return value;
  return Object.fromEntries(Array.from(value, ([key, member]) => [key, mapsToObjects(member)]));
}
