import {
  Client,
  type ClientOptions,
  type EntityDescription,
  type EntityFilter,
  type FindEntitiesOptions,
  WorkflowExecutionAlreadyStartedError,
  type WorkflowHandle,
} from '../../sdk/client';
import { IllegalStateError, TerminatedFailure } from '../../sdk/common';
import { Worker, type WorkerOptions } from '../../sdk/worker';
import { inWorkflowContext } from '../../sdk/workflow';
import { checkArgs, positiveMsOrInfinity, show } from './checks';
import { compileCron } from './cron';
import { callId, CRON_WORKFLOW, cronId, nameOf } from './names';
import { compileRequest, START_OPTIONS } from './request';
import { begin, collect, flush, flushedTooOften, handleOf, MAX_ROUNDS, unlessMissing } from './sharing';
import { CallTimeoutError, within } from './timeout';
import type * as Types from './types';
import { workerOptions } from './worker-options';

const DEFAULT_TIMEOUT = '30s';
const CALL_OPTIONS = [...START_OPTIONS, 'timeout'];

type Topic<Functions> = keyof Functions & string;

/**
 * Connects functions under topics, and calls those that any process has connected. `Functions` types them by topic.
 *
 * @example
 * const calls = new Calls<{ user: typeof getUser }>({ address });
 * await calls.connect('user', getUser);
 * const user = await calls.call('user', ['ann'], { id: 'ann', ttl: '15 minutes' });
 */
export class Calls<Functions = Record<string, (...args: any[]) => any>> {
  readonly client: Client;
  private readonly ownsConnection: boolean;
  private readonly connected = new Map<string, Promise<Types.ConnectedFunction>>();

  /** Takes a client to use, or the options of one to make. */
  constructor(source: Client | ClientOptions = {}) {
    const isClient = source instanceof Client;
    this.client = isClient ? source : new Client(source);
    this.ownsConnection = !isClient && !source.connection;
  }

  /** Serves a function from this process, and resolves once it takes calls. Processes with one topic share its calls. */
  async connect<T extends Topic<Functions>>(
    topic: T,
    fn: Functions[T],
    options: Types.ConnectOptions = {},
  ): Promise<Types.ConnectedFunction> {
    const { connected } = this;
    const given = workerOptions(topic, fn as Types.AnyFunction, options);
    if (connected.has(topic))
      throw new IllegalStateError(`${show(topic)} is connected here already. Disconnect it first.`);
    const forget = (): void => void (connected.get(topic) === connecting && connected.delete(topic));
    const connecting = this.serve(topic, given, forget);
    connected.set(topic, connecting);
    connecting.catch(forget);
    return connecting;
  }

  /**
   * Resolves to the function's result, and rejects with its failure once its retries are used up.
   *
   * @throws {CallTimeoutError} After `timeout`. The call goes on.
   */
  async call<T extends Topic<Functions>>(
    topic: T,
    args: Types.ArgsOf<Functions[T]> = [] as never,
    options: Types.CallOptions = {},
  ): Promise<Types.ResultOf<Functions[T]>> {
    const client = this.outsideWorkflow();
    const request = compileRequest('call()', topic, args, options, CALL_OPTIONS);
    const timeoutMs = positiveMsOrInfinity(options.timeout ?? DEFAULT_TIMEOUT, 'timeout');
    let workflowId: string | undefined;
    const execute = async (): Promise<unknown> => {
      for (let round = 0; round < MAX_ROUNDS; round++) {
        const execution = await begin(client, { ...request, flush: request.flush && round === 0 });
        ({ workflowId } = execution);
        const { result, isFlushed } = await collect(client, execution);
        if (!isFlushed) return result;
        if (request.id === undefined) throw new TerminatedFailure(`The call ${workflowId} was deleted.`);
      }
      throw flushedTooOften(workflowId!);
    };
    const timedOut = (): Error => new CallTimeoutError(topic, workflowId, timeoutMs);
    return (await within(client, timeoutMs, execute, timedOut)) as Types.ResultOf<Functions[T]>;
  }

  /** As `call`, but resolves once the call is stored, to the handle of its workflow. */
  async start<T extends Topic<Functions>>(
    topic: T,
    args: Types.ArgsOf<Functions[T]> = [] as never,
    options: Types.StartCallOptions = {},
  ): Promise<WorkflowHandle<() => Promise<Types.ResultOf<Functions[T]>>>> {
    const client = this.outsideWorkflow();
    return handleOf(client, await begin(client, compileRequest('start()', topic, args, options)));
  }

  /** Deletes an id's record and cached result, and ends its threads and descendants. False if the id had no record. */
  async flush(topic: Topic<Functions>, id: string): Promise<boolean> {
    return flush(this.outsideWorkflow(), callId(topic, id));
  }

  /** The workflow of an id's record, for threads and signals. Its `workflowId` is the key for `client.entities`. */
  getHandle(topic: Topic<Functions>, id: string): WorkflowHandle {
    return this.client.workflow.getHandle(callId(topic, id));
  }

  /** The records of a topic whose documents match: those that are running or cached, unless `status` is given. */
  async *list<Document = Record<string, any>>(
    topic: Topic<Functions>,
    options: Omit<FindEntitiesOptions, 'kind' | 'pageToken'> = {},
  ): AsyncIterable<Types.CallRecord<Document>> {
    const kind = nameOf(topic);
    for await (const found of this.client.entities.list<Document>({ status: 'RUNNING', ...options, kind }))
      yield toRecord(kind, found);
  }

  /** One page of `list`, of 100 records by default, and a token for the next. */
  async listPage<Document = Record<string, any>>(
    topic: Topic<Functions>,
    options: Omit<FindEntitiesOptions, 'kind'> = {},
  ): Promise<Types.CallRecordPage<Document>> {
    const kind = nameOf(topic);
    const page = await this.client.entities.listPage<Document>({ status: 'RUNNING', ...options, kind });
    return { records: page.entities.map((found) => toRecord(kind, found)), nextPageToken: page.nextPageToken };
  }

  /** @deprecated Use `listPage()`, which takes and gives the same, or iterate over `list()`. */
  find<Document = Record<string, any>>(
    topic: Topic<Functions>,
    options: Omit<FindEntitiesOptions, 'kind'> = {},
  ): Promise<Types.CallRecordPage<Document>> {
    return this.listPage(topic, options);
  }

  /** How many records `list` would give. */
  async count(topic: Topic<Functions>, options: Omit<EntityFilter, 'kind'> = {}): Promise<number> {
    return this.client.entities.count({ status: 'RUNNING', ...options, kind: nameOf(topic) });
  }

  /**
   * Calls a function repeatedly, never twice at once. Returns false, and changes nothing, if a cron with this id is
   * already running.
   */
  async cron<T extends Topic<Functions>>(
    topic: T,
    args: Types.ArgsOf<Functions[T]>,
    options: Types.CronOptions,
  ): Promise<boolean> {
    const plan = compileCron(checkArgs(args), options);
    const start = { taskQueue: nameOf(topic), workflowId: cronId(topic, options.id), args: [plan] };
    try {
      await this.outsideWorkflow().workflow.start(CRON_WORKFLOW, start);
      return true;
    } catch (error) {
      if (error instanceof WorkflowExecutionAlreadyStartedError) return false;
      throw error;
    }
  }

  /** Stops a cron. False if it is unknown or has ended. */
  async interrupt(topic: Topic<Functions>, id: string): Promise<boolean> {
    const stopped = this.outsideWorkflow().workflow.getHandle(cronId(topic, id)).terminate('Interrupted');
    return (await unlessMissing(stopped.then(() => true))) ?? false;
  }

  /** Disconnects every function, and closes the connection unless it was passed in. */
  async close(): Promise<void> {
    const disconnecting = [...this.connected.values()].map((connecting) =>
      connecting.then(
        ({ disconnect }) => disconnect(),
        () => {},
      ),
    );
    const outcomes = await Promise.allSettled(disconnecting);
    if (this.ownsConnection) await this.client.connection.close();
    for (const outcome of outcomes) if (outcome.status === 'rejected') throw outcome.reason;
  }

  private async serve(topic: string, given: WorkerOptions, onEnd: () => void): Promise<Types.ConnectedFunction> {
    const {
      connection,
      options: { namespace, identity, dataConverter },
    } = this.client;
    const worker = await Worker.create({ identity, ...given, connection, namespace, dataConverter });
    const running = worker.run().finally(onEnd);
    // If the worker fails after it is ready, no caller is waiting to be told. The rejection is left unhandled on
    // purpose, so that the process does not appear to serve a topic when it has stopped.
    await worker.ready().catch((error: unknown) => running.then(() => Promise.reject(error)));
    return {
      topic,
      async disconnect() {
        if (worker.getState() === 'RUNNING') worker.shutdown();
        await running;
      },
    };
  }

  private outsideWorkflow(): Client {
    if (!inWorkflowContext()) return this.client;
    throw new IllegalStateError(
      "Workflow code is replayed, and would do this again each time. Use executeCall from 'jetmesh/call/workflow', or once().",
    );
  }
}

function toRecord<Document>(kind: string, entity: EntityDescription<Document>): Types.CallRecord<Document> {
  return { id: entity.workflowId.slice(kind.length + 1), ...entity };
}
