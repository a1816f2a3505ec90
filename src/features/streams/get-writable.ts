import { DEFAULT_STREAM } from './chunks';
import { getStream } from './get-stream';

/** How many chunks a pipe sends ahead of the store. They are stored in batches. */
const CHUNKS_AHEAD = 256;

/**
 * `getStream(name)` as a web stream. Closing it ends only this writer: readers end when the run does.
 *
 * @example await response.body.pipeTo(getWritable());
 */
export function getWritable<T = unknown>(name: string = DEFAULT_STREAM): WritableStream<T> {
  const writer = getStream<T>(name);
  const unstored = new Map<number, Promise<void>>();
  let [written, stored] = [0, 0];
  let isEnded = false;
  const end = (): void => void (isEnded = true);
  return new WritableStream<T>(
    {
      write() {
        const storing = unstored.get(stored);
        unstored.delete(stored++);
        return storing;
      },
      close: end,
      abort: end,
    },
    {
      highWaterMark: CHUNKS_AHEAD,
      // Only this is called within the user's `write()`. The sink gets a chunk later, perhaps after the activity's end.
      size(chunk) {
        if (!isEnded) unstored.set(written++, writer.write(chunk));
        return 1;
      },
    },
  );
}
