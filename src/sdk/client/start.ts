import { createHash, randomUUID } from 'node:crypto';
import { ambient } from '../../base/ambient';
import { IllegalStateError } from '../../base/errors';
import { knownOptions } from '../../base/option-checks';
import { directiveOf, nameOf, type Workflow } from '../../model/definitions';
import { WorkflowExecutionAlreadyStartedError } from '../../model/failures';
import type { StoredPayload } from '../../model/values';
import type { AttemptContext } from '../../node/activities/context';
import { toPayload } from '../../payload/stored';
import { storeWithBodies } from '../../payload/web-values';
import { Client } from './client';
import type { WorkflowHandle, WorkflowOptions, WorkflowStartOptions } from './types';

/** The options of `getRun()`. */
export interface GetRunOptions {
  /** By default the worker's in a step or activity, and elsewhere one for `JETMESH_ADDRESS` and `JETMESH_NAMESPACE`. */
  client?: Client;
  /** The id's latest run by default. */
  runId?: string;
}

/**
 * The options of `start()`. `taskQueue` is by default that of the calling step or activity, or else
 * `JETMESH_TASK_QUEUE`, or else `default`.
 */
export type StartOptions = Partial<WorkflowOptions> & Pick<GetRunOptions, 'client'>;

type StartArguments<W extends Workflow> =
  [] extends Parameters<W>
    ? [args?: Parameters<W>, options?: StartOptions]
    : [args: Parameters<W>, options?: StartOptions];

const checkGetRun = knownOptions('getRun()', ['client', 'runId']);
/** The `Context` of the activity that is calling. */
type Context = AttemptContext & { client: Client };

/** How often each attempt has asked for each start. */
const asked = new WeakMap<Context, Map<string, number>>();
let shared: Client | undefined;

/**
 * Starts a workflow, and resolves once the run is stored. Without a `workflowId` it makes one up. In a step or an
 * activity that id is the same for each attempt, so a retry does not start the same workflow and arguments again.
 *
 * @example const run = await start(order, ['17']); console.log(await run.result());
 */
export async function start<W extends Workflow>(
  workflow: W | string,
  ...[args, options]: StartArguments<W>
): Promise<WorkflowHandle<W>> {
  const context = callingActivity('start()');
  if (typeof workflow === 'function' && directiveOf(workflow) === 'step') {
    throw new TypeError(
      `start() needs a workflow, but ${workflow.name} is a step. Call it from a "use workflow" function.`,
    );
  }
  const { client = defaultClient(context), ...given } = options ?? {};
  const taskQueue = given.taskQueue ?? context?.info.taskQueue ?? (process.env.JETMESH_TASK_QUEUE || 'default');
  const begin = (more: Partial<WorkflowOptions>): Promise<WorkflowHandle<W>> =>
    client.workflow.start(workflow, { ...given, taskQueue, args, ...more } as unknown as WorkflowStartOptions<W>);
  if (given.workflowId !== undefined) return begin({});
  if (!context) return begin({ workflowId: randomUUID() });

  const stored = storeWithBodies(() => client.core.converter.toStoredList(args ?? [], 'args'));
  const workflowId = repeatableId(context, [
    nameOf(workflow),
    taskQueue,
    ...(stored instanceof Promise ? await stored : stored),
  ]);
  return begin({ workflowId, workflowIdConflictPolicy: 'FAIL', workflowIdReusePolicy: 'REJECT_DUPLICATE' }).catch(
    (error: unknown) => {
      if (error instanceof WorkflowExecutionAlreadyStartedError) return client.workflow.getHandle<W>(workflowId);
      throw error;
    },
  );
}

/** The handle of a workflow, by the `workflowId` that `start` gave. It does no I/O. */
export function getRun<W extends Workflow = Workflow>(
  workflowId: string,
  options: GetRunOptions = {},
): WorkflowHandle<W> {
  checkGetRun(options);
  const context = callingActivity('getRun()');
  return (options.client ?? defaultClient(context)).workflow.getHandle<W>(workflowId, options.runId);
}

function callingActivity(caller: string): Context | undefined {
  const { liveRun, activityContext } = ambient.getStore() ?? {};
  if (!liveRun) return activityContext as Context | undefined;
  throw new IllegalStateError(`${caller} is not for workflow code. Call it in a step, or use startChild().`);
}

function defaultClient(context: Context | undefined): Client {
  return context?.client ?? (shared ??= new Client({ namespace: process.env.JETMESH_NAMESPACE || undefined }));
}

/**
 * A workflow id that is the same for each attempt. It is derived from what is started, not from the order of the calls,
 * which may differ from one attempt to the next.
 */
function repeatableId(context: Context, parts: (string | StoredPayload)[]): string {
  const { workflowExecution, activityId, scheduledTimestampMs } = context.info;
  const hash = createHash('sha256');
  for (const part of [workflowExecution.runId, activityId, `${scheduledTimestampMs}`, ...parts]) {
    const bytes = typeof part === 'string' ? Buffer.from(part) : (toPayload(part).data ?? new Uint8Array());
    hash.update(`${bytes.length}:`).update(bytes);
  }
  const digest = hash.digest('hex').slice(0, 32);
  const counts = asked.get(context) ?? new Map<string, number>();
  asked.set(context, counts.set(digest, (counts.get(digest) ?? 0) + 1));
  return `${digest}-${counts.get(digest)}`;
}
