import { messageOf } from '../../base/show';
import { openRun } from '../../engine/head';
import { GiveWayError, RunawayError } from '../../sandbox/execution/budget';
import type { QueryResult } from '../../sandbox/execution/execution';
import { RerunError } from '../../sandbox/execution/module-state';
import { replayJournal } from '../../sandbox/execution/replay';
import { type Query, QUERY_BLOB_TTL_MS, QUERY_TIMEOUT_MS, type QueryAnswer } from '../../storage/channels';
import { workBucket } from '../../storage/names';
import { encode } from '../../storage/records';
import { StoreError } from '../../storage/store';
import type { CodeTime } from './code-time';
import type { ActorContext } from './context';
import type { JournalShare } from './journal-share';
import type { LoadedRun } from './loaded-run';

/**
 * An open run answers from its code in memory. A closed run, and a stack trace query, need a separate replay.
 * No answer means that the code must let other runs go first.
 */
export async function answerQuery(
  context: ActorContext,
  state: LoadedRun,
  query: Query,
  driver: { codeTime: CodeTime; journalShare: JournalShare; forget(): void },
): Promise<QueryAnswer | undefined> {
  const { codeTime, journalShare } = driver;
  const { mesh, runtime, taskQueue } = context;
  const { converter } = runtime;
  const { head } = state;
  try {
    const run = await mesh.runs.find(head, query.runId);
    if (!run) throw new Error(`Run ${query.runId} is no longer kept.`);
    if (!context.hasWorkflow(run)) {
      const answer = await mesh.channels.workflowHost(taskQueue, run.workflowType).ask({ query }, QUERY_TIMEOUT_MS);
      if (answer !== 'nobody') return typeof answer === 'string' || 'taken' in answer ? { again: true } : answer;
    }
    if (run.paused)
      throw new Error(`The run is paused, and cannot answer until its code is fixed: ${run.paused.failure.message}`);
    if (run.operatorPause && run.hasNews)
      throw new Error('An operator has paused the run, and its code has news to see before it can answer. Resume it.');
    if (context.isStopping && run.hasNews) return { again: true };

    const wantsStack = query.query.name === '__stack_trace';
    const isLive = run === openRun(head) && state.work !== undefined && !wantsStack;
    if (!isLive) await journalShare.makeRoomFor(run);
    if (!codeTime.mayBegin(run.workflowType)) return undefined;
    const execution = isLive
      ? await state.catchUp(context, [], codeTime)
      : await replayJournal(
          run.version ? await context.loadVersion(run.version) : runtime,
          query,
          await mesh.runs.readEvents(head.workflowId, run),
          wantsStack,
          codeTime,
        );
    const result: QueryResult = await converter.encode(await execution.query(await converter.decode(query.query)));
    execution.flushOutputs();
    if (result.failure) return { failure: result.failure, cause: 'handler' };

    const bytes = encode(result);
    if (bytes.length <= mesh.blobs.inlineBytes) return result;
    return { blob: await mesh.blobs.put(bytes, { bucket: workBucket(taskQueue), prefix: 'query' }, QUERY_BLOB_TTL_MS) };
  } catch (error) {
    if (error instanceof GiveWayError) return void driver.forget();
    if (error instanceof RerunError) return { again: true };
    if (error instanceof StoreError && error.code === 'unavailable') return { again: true };
    if (error instanceof RunawayError && openRun(head)?.runId === query.runId)
      state.runaway = await state.toFailure(context, error);
    return { failure: { message: messageOf(error) }, cause: 'run' };
  }
}
