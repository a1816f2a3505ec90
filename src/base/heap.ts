import { getHeapStatistics } from 'node:v8';

/** The most that this thread's heap may hold, as `--max-old-space-size` or the machine's memory has set it. */
export const HEAP_LIMIT_BYTES: number = getHeapStatistics().heap_size_limit;

/** Objects and buffers together, garbage included. */
export function bytesInUse(): number {
  const { used_heap_size: heap, external_memory: buffers } = getHeapStatistics();
  return heap + buffers;
}
