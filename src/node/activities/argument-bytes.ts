import { sizeOf } from '../../model/values';
import type { QueuedTask } from '../../storage/tasks';
import type { ActivityHost } from './host';

/** The size of a task's arguments, or 0 if they fit in its message: the number of slots bounds those. */
export function largeArgumentBytes({ mesh: { blobs } }: ActivityHost, { args, argsBlob }: QueuedTask): number {
  if (argsBlob) return argsBlob.chunks * blobs.inlineBytes;
  let bytes = 0;
  for (const payload of args) bytes += sizeOf(payload);
  return bytes > blobs.inlineBytes ? bytes : 0;
}
