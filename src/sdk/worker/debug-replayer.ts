import { readFile } from 'node:fs/promises';
import { type ReplayWorkerOptions, Worker } from './worker';

/**
 * Replays one history in this process, for a debugger to step through, and then exits: with 0 if the code follows the
 * history, and otherwise with 1. The history is the JSON file that `JETMESH_DEBUG_HISTORY` or the first argument names.
 */
export function startDebugReplayer(options: ReplayWorkerOptions): void {
  replayFile(options, process.env.JETMESH_DEBUG_HISTORY || process.argv[2]).then(
    () => process.stdout.write('The code follows the history.\n', () => process.exit(0)),
    (error: Error) => process.stderr.write(`${error.stack}\n`, () => process.exit(1)),
  );
}

async function replayFile(options: ReplayWorkerOptions, path: string | undefined): Promise<void> {
  if (!path) throw new TypeError("startDebugReplayer() needs a history's file. Name it in JETMESH_DEBUG_HISTORY.");
  await Worker.runReplayHistory(options, await readFile(path));
}
