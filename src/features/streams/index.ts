import type { RunEvent } from '../../engine/events';
import type { RunAccess } from '../../node/driver/feature-driver';
import type { Feature } from '../../node/feature';
import { copyWrites, planCopies, writeToStreams } from './from-workflow';
import { streamClaims } from './repair';
import { outputBucket, removeStreams } from './stream-log';

/** Output streams. Workflow code writes to the journal, from where its chunks are copied. Activities write directly. */
export const streams: Feature = {
  completeCommand(run, command) {
    if (command.type !== 'streamWritten') return;
    command.seq = run.streamSeq = (run.streamSeq ?? 0) + 1;
    run.hasRemains = true;
  },
  copyForReset: (event) => (event.type === 'streamWritten' ? { ...event, seq: undefined } : undefined),
  urgentEffects: planCopies,

  buckets: (taskQueue) => [outputBucket(taskQueue)],
  handlers: { 'streams.copy': copyWrites },
  // Unsent chunks are copied before the first turn, since that turn may write more, or replace the run.
  afterLoad: copyIfAny,
  cleanUp: copyIfAny,
  expire: removeStreams,
  repairCases: streamClaims,
};

function copyIfAny({ mesh, storeRetry, run }: RunAccess, events: RunEvent[]): Promise<void> | undefined {
  return run.streamSeq ? writeToStreams(mesh, storeRetry, run, events) : undefined;
}
