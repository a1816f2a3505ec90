import type { ClientCore } from '../../access/core';
import { discardIfDamaged } from '../../access/damage';
import { throwUpdateError } from '../../access/errors';
import { toRequestKey } from '../../access/idempotency';
import { findRun } from '../../access/lookup';
import { type RequestStamp, submitToOpenRun } from '../../access/requests';
import type { Watcher } from '../../access/watcher';
import { WorkflowNotFoundError } from '../../base/errors';
import { lenientOptions } from '../../base/lenient-options';
import { checkName } from '../../base/limits';
import { knownOptions } from '../../base/option-checks';
import { show } from '../../base/show';
import { readSwitch } from '../../base/switches';
import type { UpdateOutcome } from '../../engine/events';
import type { Receipt } from '../../engine/head';
import { DEFAULT_STREAM } from '../../features/streams/chunks';
import { getReadable } from '../../features/streams/get-readable';
import { readStream } from '../../features/streams/read-stream';
import { nameOf } from '../../model/definitions';
import { intercept } from '../../model/interception';
import { THREAD_UPDATE } from '../../model/threads';
import { deleteRun } from './deletion';
import { describeRun, fetchHistory, type History } from './describe';
import type { WorkflowClientInterceptor, WorkflowStartUpdateInput, WorkflowStartUpdateOutput } from './interceptors';
import { migrateRun, prepareMigration } from './migrate';
import { setPause } from './operator-pause';
import { type QueryRejectCondition, queryRun } from './query';
import { completeDescription, type WorkflowExecutionDescription } from './raw-description';
import { toMessage } from './requests';
import { prepareReset, resetRun } from './reset';
import { awaitResult, watchForClose } from './result';
import type {
  ThreadOptions,
  WorkflowHandle,
  WorkflowSignalOptions,
  WorkflowUpdateHandle,
  WorkflowUpdateOptions,
} from './types';
import { awaitUpdate, interpretUpdate, type UpdateRef, watchForUpdate } from './updates';
import { workflowTypeOf } from './workflow-type';

export interface HandleParts {
  readonly core: ClientCore;
  readonly client: WorkflowHandle['client'];
  readonly interceptors: readonly WorkflowClientInterceptor[];
  readonly queryRejectCondition?: QueryRejectCondition;
}

export interface HandleTarget {
  workflowId: string;
  /** Without it, each call goes to the latest run. */
  runId?: string;
  chainId?: string;
  /** The run whose result is meant, if not `runId`. */
  startedRunId?: string;
  followRuns?: boolean;
}

type Named = string | { name: string };
type SignalOptions = WorkflowSignalOptions & { args?: unknown[] };
type UpdateOptions = WorkflowUpdateOptions & { args?: unknown[]; waitForStage?: string };
type ThreadRequest = ThreadOptions & { args?: readonly unknown[] };
type Stage = 'ADMITTED' | 'ACCEPTED' | 'COMPLETED';

const checkSignalOptions = knownOptions('A signal', ['args', 'idempotencyKey']);
const checkThreadOptions = knownOptions('A thread', ['args', 'threadId']);
const checkTerminateOptions = knownOptions('terminate()', ['descendants']);
const checkUpdateOptions = lenientOptions('An update', ['args', 'updateId', 'waitForStage']);

/** The handle's methods do not use `this`, so callers can destructure it. */
export function createHandle(parts: HandleParts, target: HandleTarget): WorkflowHandle {
  const { core, interceptors, queryRejectCondition } = parts;
  const { workflowId, runId, chainId, startedRunId } = target;
  const followRuns = readSwitch(target.followRuns, true);
  const workflowExecution = { workflowId, runId };
  const chained = { workflowExecution, firstExecutionRunId: chainId };

  const sendSignal = async (definition: Named, options: SignalOptions = {}): Promise<void> => {
    checkSignalOptions(options);
    const key = toRequestKey(options.idempotencyKey);
    await intercept(interceptors, 'signal', async (input) => {
      const signal = toMessage(core, 'signal', input.signalName, input.args, input.headers);
      await submitToOpenRun(core, input.workflowExecution, { kind: 'signal', signal }, undefined, key);
    })({ workflowExecution, signalName: nameOf(definition), args: options.args ?? [], headers: {} });
  };

  const startUpdate = async (
    definition: Named,
    stage: Stage,
    options: UpdateOptions = {},
  ): Promise<WorkflowUpdateHandle<any>> => {
    checkUpdateOptions(options);
    const input = { ...chained, updateName: nameOf(definition), args: options.args ?? [], headers: {}, options };
    const output = await intercept(interceptors, 'startUpdate', (final) => sendUpdate(core, final, stage))(input);
    return createUpdateHandle(
      core,
      { workflowId, runId: output.workflowRunId, updateId: output.updateId },
      output.outcome,
    );
  };

  const sendThread = (
    workflow: Named,
    stage: Stage,
    options: ThreadRequest = {},
  ): Promise<WorkflowUpdateHandle<any>> => {
    checkThreadOptions(options);
    const { args = [], threadId: updateId } = options;
    if (!Array.isArray(args)) throw new TypeError(`args must be an array, but is ${show(args)}.`);
    const name = checkName(workflowTypeOf(workflow), "A thread's function (a string, or a function with a name)");
    return startUpdate(THREAD_UPDATE, stage, { args: [name, ...args], updateId });
  };

  const read: WorkflowHandle['readStream'] = (name = DEFAULT_STREAM, options = {}) =>
    readStream(core, { workflowId, runId: runId ?? startedRunId ?? chainId, chainId }, followRuns, name, options);

  const handle: Omit<WorkflowHandle, 'client'> = {
    workflowId,
    result: () =>
      core.call(async (call) => {
        const watcher = watchForClose(call.mesh, checkName(workflowId, 'workflowId'));
        const meant = { workflowId, runId: runId ?? startedRunId ?? chainId, chainId };
        return awaitResult(call, watcher, meant, followRuns).finally(() => watcher.close());
      }),
    signal: (definition: Named, ...args: unknown[]) => sendSignal(definition, { args }),
    signalWithOptions: sendSignal,
    query: async (definition: Named, ...args: unknown[]): Promise<any> =>
      intercept(interceptors, 'query', (input) => {
        const message = toMessage(core, 'query', input.queryType, input.args, input.headers);
        return core.call((call) => queryRun(call, input.workflowExecution, message, input.queryRejectCondition));
      })({ workflowExecution, queryType: nameOf(definition), args, headers: {}, queryRejectCondition }),
    executeUpdate: async (definition: Named, options?: UpdateOptions) =>
      (await startUpdate(definition, 'COMPLETED', options)).result(),
    startUpdate: (definition: Named, options: UpdateOptions) => startUpdate(definition, 'ACCEPTED', options),
    getUpdateHandle: (updateId) => createUpdateHandle(core, { workflowId, runId, updateId }),
    async startThread(workflow: Named, options?: ThreadRequest) {
      const { updateId, result } = await sendThread(workflow, 'ADMITTED', options);
      return { threadId: updateId, result };
    },
    executeThread: async (workflow: Named, options?: ThreadRequest) =>
      (await sendThread(workflow, 'COMPLETED', options)).result(),
    readStream: read,
    getReadable: (name?: string, options = {}) => getReadable((given) => read(name, given), options),
    delete: (options) => deleteRun(core, { workflowId, runId, chainId }, options),
    pause: (options) => setPause(core, 'pause', { workflowId, runId, chainId }, options),
    resume: (options) => setPause(core, 'resume', { workflowId, runId, chainId }, options),
    cancel: () =>
      intercept(interceptors, 'cancel', async (input) => {
        const meant = { ...input.workflowExecution, chainId: input.firstExecutionRunId };
        await submitToOpenRun(core, meant, { kind: 'cancel' }).catch(async (error: unknown) => {
          // A run that has closed needs no cancelling, and asking is no mistake.
          if (!(error instanceof WorkflowNotFoundError)) throw error;
          await core.call((call) => findRun(call, meant));
        });
      })(chained),
    async terminate(reason, options = {}) {
      checkTerminateOptions(options);
      await intercept(interceptors, 'terminate', async (input) => {
        const meant = { ...input.workflowExecution, chainId: input.firstExecutionRunId };
        const descendants = readSwitch(input.descendants) ? true : undefined;
        await submitToOpenRun(core, meant, { kind: 'terminate', reason: input.reason, descendants }).catch(
          (error: unknown) => discardIfDamaged(core, meant.workflowId, error),
        );
      })({ ...chained, reason, ...options });
    },
    reset: (options) =>
      core.callInOrder(workflowId, async (call) =>
        resetRun(call, { workflowId, runId, chainId }, await prepareReset(call, options), options),
      ),
    migrate: (options) =>
      core.callInOrder(workflowId, async (call) =>
        migrateRun(call, { workflowId, runId, chainId }, await prepareMigration(call, options), options),
      ),
    describe: (): Promise<WorkflowExecutionDescription> =>
      intercept(interceptors, 'describe', async (input) =>
        completeDescription(core, await core.call((call) => describeRun(call, input.workflowExecution))),
      )({
        workflowExecution,
      }),
    fetchHistory: (): Promise<History> => core.call((call) => fetchHistory(call, workflowExecution)),
  };
  // It is not enumerable, so that a handle can be logged or made JSON without the connection and its login.
  return Object.defineProperty(handle, 'client', { value: parts.client }) as WorkflowHandle;
}

export async function sendUpdate(
  core: ClientCore,
  input: WorkflowStartUpdateInput,
  stage: Stage,
  stamp?: RequestStamp,
): Promise<WorkflowStartUpdateOutput> {
  const { workflowId } = input.workflowExecution;
  const updateId = checkName(input.options.updateId ?? core.connection.backend.random.uuid(), 'updateId');
  const update = { ...toMessage(core, 'update', input.updateName, input.args, input.headers), updateId };
  const target = { ...input.workflowExecution, chainId: input.firstExecutionRunId };
  return followUpdate(core, { workflowId, updateId }, stage, () =>
    submitToOpenRun(core, target, { kind: 'update', update }, stamp).catch(async (error: unknown) => {
      if (!(error instanceof WorkflowNotFoundError) || input.options.updateId === undefined) throw error;
      // The run has closed, perhaps because of this very update: a caller who repeats it gets the first outcome.
      const { runId, events } = await core.call((call) => fetchHistory(call, target));
      if (!events.some((event) => event.type === 'updateAccepted' && event.updateId === updateId)) throw error;
      return { id: updateId, sentAtMs: 0, runId };
    }),
  );
}

/** Submits an update, listening from before it is sent so that a quick answer needs no read. */
export async function followUpdate(
  core: ClientCore,
  ref: UpdateRef,
  stage: Stage,
  submit: () => Promise<Receipt>,
): Promise<WorkflowStartUpdateOutput> {
  // The listening and the submitting both begin in this tick, so the update keeps its place among the client's other
  // requests.
  const listening = core.callInOrder(ref.workflowId, async ({ mesh }) => watchForUpdate(mesh, ref));
  const [watcher, submitted] = await Promise.allSettled([listening, submit()]);
  try {
    if (submitted.status === 'rejected') throw submitted.reason;
    if (watcher.status === 'rejected') throw watcher.reason;
    const { runId, rejection } = submitted.value;
    const outcome = rejection
      ? { failure: rejection }
      : stage === 'ADMITTED'
        ? undefined
        : await core.call((call) => awaitUpdate(call, watcher.value, { ...ref, runId }, stage));
    return { updateId: ref.updateId, workflowRunId: runId!, outcome };
  } catch (error) {
    return throwUpdateError(error);
  } finally {
    if (watcher.status === 'fulfilled') watcher.value.close();
  }
}

export function createUpdateHandle(core: ClientCore, ref: UpdateRef, known?: UpdateOutcome): WorkflowUpdateHandle<any> {
  const wait = (): Promise<UpdateOutcome | undefined> =>
    core.call((call) => {
      const watcher: Watcher = watchForUpdate(call.mesh, ref);
      return awaitUpdate(call, watcher, ref, 'COMPLETED').finally(() => watcher.close());
    });
  return {
    updateId: ref.updateId,
    workflowId: ref.workflowId,
    workflowRunId: ref.runId,
    result: async () => interpretUpdate(core, known ?? (await wait().catch(throwUpdateError))!),
  };
}
