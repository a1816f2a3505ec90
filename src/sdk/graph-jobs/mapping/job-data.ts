import type { Leaf } from './compile';
import { type Fields, isFields, own, put } from './values';

const SLOTS = /^(.+)\[(\d+)\]$/;
const SPREAD = /\[[-_]\]$/;

/** Gives a copy of the job's data with the leaves of a `job.maps` merged in. The original is not changed. */
export function mergeLeaves(data: Fields | undefined, leaves: Leaf[]): Fields | undefined {
  const writes = leaves.flatMap(expand);
  if (writes.length === 0) return data;
  const merged = { ...data };
  const copies = new Set<unknown>();
  for (const [path, value] of writes) {
    let holder: Fields = merged;
    for (const key of path.slice(0, -1)) {
      const old = own(holder, key);
      const next = copies.has(old) ? (old as Fields) : { ...(isFields(old) ? old : undefined) };
      copies.add(next);
      put(holder, key, next);
      holder = next;
    }
    put(holder, path.at(-1)!, value);
  }
  return merged;
}

function expand(leaf: Leaf): Leaf[] {
  const [[top = '[-]', ...rest], value] = leaf;
  if (!top.endsWith(']')) return [leaf];
  const [, name, count] = SLOTS.exec(top) ?? [];
  if (name === undefined && !SPREAD.test(top)) return [leaf];
  const entries = typeof value === 'object' && value !== null ? Object.entries(value) : [];
  const members = rest.length > 0 ? [[rest, value] as Leaf] : entries.map(([key, member]): Leaf => [[key], member]);
  const defined = members.filter(([, member]) => member !== undefined);
  if (name === undefined) return defined;
  return defined
    .filter(([[slot]]) => /^\d+$/.test(slot) && Number(slot) < Number(count))
    .map(([path, member]) => [[name, ...path], member]);
}

/** Search fields (`_name`) and markers (`-name`) are not part of a job's output. */
export function isVisible(key: string): boolean {
  return key[0] !== '_' && key[0] !== '-';
}

/** The job's data without search fields and markers, or undefined if nothing else was written. */
export function visibleData(data: Fields | undefined): Fields | undefined {
  const entries = Object.entries(data ?? {}).filter(([key]) => isVisible(key));
  return entries.length > 0 ? Object.fromEntries(entries) : undefined;
}
