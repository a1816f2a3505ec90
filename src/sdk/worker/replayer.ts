import { brand } from '../../base/brand';
import { DeterminismViolationError } from '../../base/errors';
import { parseBoundedJson } from '../../base/value-limit';
import { MAX_PAYLOAD_DEPTH } from '../../base/limits';
import { messageOf } from '../../base/show';
import { FORMAT, NewerFormatError } from '../../engine/format';
import { withSchedules } from '../../features/schedules/workflow';
import { loadConverter } from '../../payload/converter';
import { fromJsonForm } from '../../payload/history-json';
import { isBytes } from '../../payload/stored';
import { cleanText } from '../../payload/text-file';
import { loadWorkflowCode } from '../../sandbox/bundler/workflow-code';
import type { RuntimeHost } from '../../sandbox/execution/live-run';
import { replayJournal } from '../../sandbox/execution/replay';
import { systemClock, systemRandom } from '../../storage/system';
import type { History } from '../client/describe';
import { SANDBOX } from '../sandbox';
import { planWorker, type WorkerSettings } from './options';
import { Runtime } from './runtime';

export interface HistoryAndWorkflowId {
  workflowId: string;
  history: History | unknown;
}

/** What `Worker.runReplayHistories()` takes. Text and bytes are the contents of a file that holds a history as JSON. */
export type ReplayHistoriesIterable =
  | Iterable<HistoryAndWorkflowId | History | string | Uint8Array>
  | AsyncIterable<HistoryAndWorkflowId | History | string | Uint8Array>;

/** How the replay of one history went. `error` is unset if the code followed it. */
export interface ReplayResult {
  readonly workflowId: string;
  readonly runId: string;
  readonly error?: ReplayError | DeterminismViolationError;
}

/** A history could not be read, or the code threw while following it. */
export class ReplayError extends Error {}
brand(ReplayError, 'ReplayError');

export async function* replayHistories(
  configure: () => WorkerSettings,
  histories: ReplayHistoriesIterable,
): AsyncIterableIterator<ReplayResult> {
  const host = await createHost(configure());
  for await (const item of histories) {
    const { history = item, workflowId } = Object(item) as Partial<HistoryAndWorkflowId>;
    yield await replay(host, history, workflowId);
  }
}

export async function replayHistory(
  configure: () => WorkerSettings,
  history: unknown,
  workflowId?: string,
): Promise<void> {
  const { error } = await replay(await createHost(configure()), history, workflowId);
  if (error) throw error;
}

async function createHost(options: WorkerSettings): Promise<RuntimeHost> {
  const code = await loadWorkflowCode(options, { ...SANDBOX, shareModules: options.shareModules });
  if (!code) throw new TypeError('A replay needs workflow code. Give it workflowsPath, workflowBundle or workflows.');
  planWorker(options);
  return {
    ...SANDBOX,
    namespace: options.namespace ?? 'default',
    code: withSchedules(code),
    converter: loadConverter(options.dataConverter),
    clock: systemClock,
    random: systemRandom,
    logger: options.logger ?? Runtime.instance().logger,
    sinks: options.sinks,
    failureErrorTypes: options.workflowFailureErrorTypes,
  };
}

async function replay(host: RuntimeHost, given: unknown, workflowId: string | undefined): Promise<ReplayResult> {
  const ids = { workflowId: workflowId ?? '', runId: '' };
  try {
    const isSaved = typeof given === 'string' || isBytes(given);
    const history = fromJsonForm<History | undefined>(isSaved ? parseSaved(given) : given);
    if (history && history.format > FORMAT) throw new NewerFormatError('it', history.format);
    if (history?.events?.[0]?.type !== 'started')
      throw new TypeError('it is not what fetchHistory() gives, or its JSON');
    Object.assign(ids, { workflowId: workflowId ?? history.workflowId, runId: history.runId });
    (await replayJournal(host, ids, history.events)).flushOutputs();
    return ids;
  } catch (error) {
    if (error instanceof DeterminismViolationError) return { ...ids, error };
    if (error instanceof Error && error.stack) error.stack = host.code.mapStack(error.stack);
    return { ...ids, error: new ReplayError(`The history cannot be replayed: ${messageOf(error)}`, { cause: error }) };
  }
}

function parseSaved(saved: string | Uint8Array): unknown {
  if (typeof saved === 'string' && saved.includes('\0'))
    throw new TypeError("its file is UTF-16, and was read as UTF-8. Pass the file's bytes instead");
  return parseBoundedJson(cleanText(saved), 'It', MAX_PAYLOAD_DEPTH);
}
