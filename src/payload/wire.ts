import { type Options, Packr, Unpackr } from 'msgpackr';
import { packWith, unpackWith, viewOf } from './bytes';

const packr = new Packr({
  useRecords: false,
  useToJSON: false,
  encodeUndefinedAsNil: true,
  int64AsType: 'number',
  skipValues: [undefined],
} as Options);
const mapReader = new Unpackr({ useRecords: false, mapsAsObjects: false, int64AsType: 'number' });
const PROTO_KEY = Buffer.from('__proto__');

/** Packs one of the engine's own records as standard MessagePack. Members that are `undefined` are left out. */
export function pack(value: unknown): Uint8Array {
  return packWith(packr, value);
}

/** Reads a record, and throws if `bytes` is not one whole value. Binary members are views of `bytes`. */
export function unpack<T>(bytes: Uint8Array): T {
  const view = viewOf(bytes);
  // msgpackr renames a `__proto__` key, so the rare record that may hold one is read the slow way.
  return (view.includes(PROTO_KEY) ? mapsToObjects(unpackWith(mapReader, view)) : unpackWith(packr, view)) as T;
}

function mapsToObjects(value: unknown): unknown {
  if (Array.isArray(value)) return value.map(mapsToObjects);
  if (!(value instanceof Map)) return value;
  return Object.fromEntries(Array.from(value, ([key, member]) => [key, mapsToObjects(member)]));
}
