import { inFormat1Run } from '../base/run-format';
import { show } from '../base/show';
import { viewOf } from './bytes';
import { toInstance } from './classes';
import { ERROR_CLASSES, TAG_KEY, type TagContent, type Tagged } from './tags';
import { fromWebValue, type WebValue } from './web-values';

const VIEW_CLASS = /^(DataView|(Int|Uint|Float|BigInt|BigUint)\d+(Clamped)?Array)$/;

/** Undoes `flatten`. It reuses the arrays and objects of `flat`, and copies all bytes. */
export function revive(flat: unknown): unknown {
  if (typeof flat !== 'object' || flat === null) return flat;
  if (Array.isArray(flat)) {
    for (let index = 0; index < flat.length; index++) flat[index] = revive(flat[index]);
    return flat;
  }
  if (flat instanceof Uint8Array) return new Uint8Array(flat);
  if (TAG_KEY in flat) return reviveTagged(flat as Tagged);
  const fields = flat as Record<string, unknown>;
  for (const key of Object.keys(fields)) {
    const member = fields[key];
    if (typeof member === 'object') fields[key] = revive(member);
  }
  return fields;
}

function reviveTagged({ $t: tag, v: content, web }: Tagged & { web?: unknown }): unknown {
  switch (tag) {
    case '-0':
      return -0;
    case 'String':
      return viewOf(content).toString('utf16le');
    case 'BigInt':
      return content.startsWith('-') ? -BigInt(`0x${content.slice(1)}`) : BigInt(`0x${content}`);
    case 'Date':
      return new Date(content);
    case 'RegExp':
      return new RegExp(revive(content[0]) as string, content[1]);
    case 'Buffer':
      return Buffer.from(ownCopy(content));
    case 'Binary':
      return reviveBinary(content);
    case 'Set':
      return new Set(revive(content) as unknown[]);
    case 'Map':
      return new Map(revive(content) as [unknown, unknown][]);
    case 'Object': {
      const fields = Object.fromEntries(revive(content) as [string, unknown][]);
      if (!web || inFormat1Run()) return fields;
      return Object.defineProperties(fromWebValue(revive(web) as WebValue), Object.getOwnPropertyDescriptors(fields));
    }
    case 'Error':
      return reviveError(content);
    case 'Class':
      return toInstance(content[0], revive(content[1]) as object);
    default:
      throw new Error(`it holds the unknown tag ${show(tag)}; a newer jetmesh may have written it`);
  }
}

function ownCopy(bytes: Uint8Array): ArrayBuffer {
  return new Uint8Array(viewOf(bytes)).buffer;
}

function reviveBinary([className, bytes]: TagContent['Binary']): unknown {
  if (className === 'ArrayBuffer') return ownCopy(bytes);
  const View: unknown = VIEW_CLASS.test(className) && Reflect.get(globalThis, className);
  if (typeof View !== 'function') throw new Error(`it holds a ${show(className)}, which this Node does not have`);
  return Reflect.construct(View, [ownCopy(bytes)]);
}

function reviveError([className, hidden, enumerable]: TagContent['Error']): Error {
  // The class's own constructor is not run, since every field that it would set is stored.
  const error: Error = Reflect.construct(Error, [], ERROR_CLASSES.get(className) ?? Error);
  defineFields(error, hidden, false);
  defineFields(error, enumerable, true);
  return error;
}

function defineFields(error: Error, flat: unknown, enumerable: boolean): void {
  for (const [key, value] of Object.entries(revive(flat) as object)) {
    Object.defineProperty(error, key, { value, enumerable, writable: true, configurable: true });
  }
}
