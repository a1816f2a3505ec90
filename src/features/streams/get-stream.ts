import { ambient } from '../../base/ambient';
import { IllegalStateError } from '../../base/errors';
import { checkName } from '../../base/limits';
import { sizeOf } from '../../model/values';
import type { AttemptContext } from '../../node/activities/context';
import { currentRun } from '../../sandbox/execution/context';
import { type ActivityStreams, checkRoom, checkStreamCount, DEFAULT_STREAM, type StreamWriter } from './chunks';

/**
 * One of the run's named output streams, which clients read with `handle.readStream()`. It serves workflow code, whose
 * chunks are written once however often it is replayed, and activities, whose retries withdraw what failed attempts
 * wrote. `name` is `default` if it is left out.
 *
 * @example getStream<string>('progress').write('Packed');
 */
export function getStream<T = unknown>(name: string = DEFAULT_STREAM): StreamWriter<T> {
  checkName(name, "The stream's name");
  const activity = ambient.getStore()?.activityContext as AttemptContext | undefined;
  if (activity) return (activity.extension('streams') as ActivityStreams).open(name) as StreamWriter<T>;
  currentRun('Outside an activity, getStream()');
  return {
    write(value) {
      writeFromWorkflow(name, value);
      return Promise.resolve();
    },
    resume() {
      throw new IllegalStateError('resume() is for activities. Workflow code writes each chunk once, and needs none.');
    },
  };
}

/** How much a run's code has written to each stream. */
class Written {
  readonly byName = new Map<string, { entries: number; bytes: number }>();
}

function writeFromWorkflow(name: string, given: unknown): void {
  const run = currentRun('write() of a stream that workflow code opened');
  run.checkWritable();
  const value = run.converter.toStored(given, 'value');
  const streams = run.part(Written).byName;
  const { entries = 0, bytes = 0 } = streams.get(name) ?? {};
  const totals = { entries: entries + 1, bytes: bytes + sizeOf(value) };
  if (entries === 0) checkStreamCount(streams.size + 1);
  checkRoom(name, totals.entries, totals.bytes);
  streams.set(name, totals);
  run.emit({ type: 'streamWritten', name, value });
}
