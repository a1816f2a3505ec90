import { ApplicationFailure, CancellationScope, proxyActivities, withSession } from 'jetmesh/workflow';
import type { FileActivities } from './activities';

const MAX_SESSIONS = 3;
const { download, sortLines, upload, remove } = proxyActivities<FileActivities>({ startToCloseTimeout: '5 minutes' });

export async function processFile(name: string): Promise<string> {
  for (let session = 1; ; session++) {
    try {
      return await withSession(() => processOnOneWorker(name));
    } catch (error) {
      // The file was lost with its worker, so all the steps start over.
      const isLost = error instanceof ApplicationFailure && error.type === 'SessionFailed';
      if (!isLost || session === MAX_SESSIONS) throw error;
    }
  }
}

async function processOnOneWorker(name: string): Promise<string> {
  const path = await download(name);
  try {
    await sortLines(path);
    return await upload(path);
  } finally {
    await CancellationScope.nonCancellable(() => remove(path));
  }
}
