import { type Case, tags } from '../../access/repair/findings';
import { orphan, recordCase, type Search } from '../../access/repair/search';
import { decode } from '../../storage/records';
import { scanWithRetries } from '../../storage/scan';
import { type Claim, outputBucket, removeStreams, streamsPrefix } from './stream-log';

/** A worker that died, or was frozen, may have written to a stream of a run that never heard of it. */
export async function* streamClaims({ mesh, storeRetry }: Search, taskQueue?: string): AsyncGenerator<Case> {
  if (taskQueue === undefined) return;
  const bucket = mesh.store.bucket(outputBucket(taskQueue));
  for await (const entry of scanWithRetries(bucket, `${streamsPrefix('*')}.*.claim.*`, storeRetry)) {
    yield recordCase(bucket, entry, undefined, async ({ key, value }) => {
      const [, runId] = key.split('.');
      const { workflowId } = decode<Claim>(value, `The record ${key}`);
      if (await mesh.runs.find((await mesh.runs.load(workflowId)).head, runId)) return [];
      const remove = (): Promise<void> => removeStreams(mesh, taskQueue, runId);
      return [{ ...orphan(key, tags.of('expire', runId), remove), workflowId, runId }];
    });
  }
}
