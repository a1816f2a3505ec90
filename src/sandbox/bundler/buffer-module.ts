import buffer from 'node:buffer';

// Node cuts small buffers from one pool, and leaves some unfilled. Either would show a run memory that is not its own,
// and that differs on replay.

function unpooled(bytes: Buffer): Buffer {
  if (bytes.byteLength === bytes.buffer.byteLength) return bytes;
  const own = Buffer.alloc(bytes.length);
  own.set(bytes);
  return own;
}

const isMemory = (value: unknown): boolean => value instanceof ArrayBuffer || value instanceof SharedArrayBuffer;
const zeroed = (size: number): Buffer => Buffer.alloc(size);

function from(...args: unknown[]): Buffer {
  const bytes = Reflect.apply(Buffer.from, Buffer, args) as Buffer;
  return isMemory(args[0]) ? bytes : unpooled(bytes);
}

const create = (args: unknown[]): Buffer => (typeof args[0] === 'number' ? zeroed(args[0]) : from(...args));

const STATICS: Record<PropertyKey, unknown> = {
  from,
  allocUnsafe: zeroed,
  allocUnsafeSlow: zeroed,
  concat: (list: Uint8Array[], length?: number) => unpooled(Buffer.concat(list, length)),
  copyBytesFrom: (...args: Parameters<typeof Buffer.copyBytesFrom>) => unpooled(Buffer.copyBytesFrom(...args)),
};

const { atob, btoa, constants, kMaxLength, kStringMaxLength, isAscii, isUtf8, transcode } = buffer;

/** `node:buffer` for bundled code. It has no `Blob` and no `File`, which are read outside the run's turn. */
export const bufferModule: object = {
  Buffer: new Proxy(Buffer, {
    get: (target, name) => (Object.hasOwn(STATICS, name) ? STATICS[name] : Reflect.get(target, name)),
    apply: (_, __, args) => create(args),
    construct: (_, args) => create(args),
  }),
  atob,
  btoa,
  constants,
  kMaxLength,
  kStringMaxLength,
  isAscii,
  isUtf8,
  transcode,
};
