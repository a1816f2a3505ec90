import { randomUUID } from 'node:crypto';
import {
  Client,
  isGrpcDeadlineError,
  WorkflowExecutionAlreadyStartedError,
  WorkflowFailedError,
  type WorkflowHandle,
  WorkflowNotFoundError,
  type WorkflowStartOptions,
} from '../../sdk/client';
import type { Priority } from '../../sdk/common';
import { Worker, type WorkerOptions } from '../../sdk/worker';
import { graphOf, hookOf, planSignal, planStart } from '../../sdk/graph-jobs/job/addressing';
import * as Protocol from '../../sdk/graph-jobs/job/protocol';
import { type InterruptOptions, type JobOutput, qualify, type ReplyStatus } from '../../sdk/graph-jobs/job/protocol';
import type { World } from '../../sdk/graph-jobs/job/scope';
import { runningOf, select, type StatsQuery } from '../../sdk/graph-jobs/job/stats';
import { detailOf } from '../../sdk/graph-jobs/job/waits';
import { APP_ID } from '../../sdk/graph-jobs/manifest/compile-app';
import { quote } from '../../sdk/graph-jobs/manifest/faults';
import { loadManifest, type ManifestOptions } from './load-manifest';
import type { Manifest } from '../../sdk/graph-jobs/manifest/model';
import { visibleData } from '../../sdk/graph-jobs/mapping/job-data';
import { type Fields, own } from '../../sdk/graph-jobs/mapping/values';
import { JobError } from './errors';
import { Replies } from './replies';
import { countJobs, findJobs, type JobIds, type JobStats } from './stats';
import { type JobCallback, Subscriptions } from './subscriptions';
import { Versions } from './versions';
import { type GraphWorker, toActivity, type WorkerResponse } from './workers';

const WORLD: World = { now: () => Date.now(), random: () => Math.random() };
const SIGNALS_AT_ONCE = 64;
const OPTIONS = ['appId', 'client', 'taskQueue', 'engine', 'workers', 'workerOptions'];

/** The options of `GraphApp.init()`. */
export interface GraphAppOptions {
  /** The `id` of the app's manifests. */
  appId: string;
  /** Supplies the connection, the namespace and the data converter. `new Client()` by default. */
  client?: Client;
  /** Where the app's jobs run. `appId` by default. */
  taskQueue?: string;
  /** Whether this process helps to advance jobs. True by default. */
  engine?: boolean;
  /** The callbacks that this process serves, one for each worker topic. */
  workers?: GraphWorker[];
  /** Options for the engine's worker and for each topic's worker: a logger, slots, interceptors and so on. */
  workerOptions?: Omit<
    WorkerOptions,
    'taskQueue' | 'connection' | 'address' | 'namespace' | 'activities' | 'roles' | 'beside'
  >;
}

/** The options of `app.pub()`. */
export interface PublishOptions {
  /** The job's first search fields, without their prefix `_`. */
  search?: Record<string, unknown>;
  /** The job's first markers, without their prefix `-`. */
  marker?: Record<string, unknown>;
  /** The job's entity kind, in place of the trigger's `entity`. */
  entity?: string;
  /** Only reserves the job's id, for this many seconds. */
  pending?: number;
  /** For the job's workers and the jobs that it starts, as for a workflow. */
  priority?: Priority;
}

/** One app's graphs: it deploys them, starts and steers their jobs, and serves their workers. */
export class GraphApp {
  private readonly versions: Versions;
  private readonly replies: Replies;
  private readonly subscriptions: Subscriptions;
  private readonly running = new Map<Worker, Promise<void>>();

  private constructor(
    readonly appId: string,
    readonly client: Client,
    private readonly taskQueue: string,
  ) {
    this.versions = new Versions(client, appId);
    this.replies = new Replies(client, appId);
    this.subscriptions = new Subscriptions(client, appId, async (id) =>
      toOutput(await this.ask(id, Protocol.STATE_QUERY)),
    );
  }

  /** Resolves once the app's engine and workers take work. They keep the process alive until `stop()`. */
  static async init(options: GraphAppOptions): Promise<GraphApp> {
    const unknown = Object.keys(options).find((name) => !OPTIONS.includes(name));
    if (unknown !== undefined) {
      throw new TypeError(`GraphApp.init() has no option ${quote(unknown)}. Its options are ${OPTIONS.join(', ')}.`);
    }
    const { appId, client = new Client(), taskQueue = appId, engine = true, workers = [], workerOptions } = options;
    if (typeof appId !== 'string' || !APP_ID.test(appId)) {
      throw new TypeError(`appId must have up to 100 letters, digits, - and _, but is ${quote(appId)}.`);
    }
    if (typeof engine !== 'boolean') throw new TypeError('engine is true or false. Give the connection to the client.');

    const app = new GraphApp(appId, client, taskQueue);
    const topics = workers.map((worker) => ({
      activities: { [worker.topic]: toActivity(appId, worker, app.replies) },
      taskQueue: qualify(appId, worker.topic),
    }));
    const { namespace, identity, dataConverter } = client.options;
    const shared = { connection: client.connection, namespace, identity, dataConverter, ...workerOptions };
    try {
      const beside = engine ? await app.serve({ ...shared, taskQueue, roles: ['workflows'] }) : undefined;
      const starts = topics.map((topic) => app.serve({ ...shared, ...topic, beside, roles: ['activities'] }));
      await Promise.allSettled(starts);
      await Promise.all(starts);
      return app;
    } catch (error) {
      // Stopping fails with the error of the worker that did not start, which is thrown below.
      await app.stop().catch(() => {});
      throw error;
    }
  }

  /**
   * Checks and stores a manifest, given as a path or as YAML text. No job uses it until it is activated.
   *
   * @throws {ManifestError} With the file, line and cause of every fault.
   */
  async deploy(pathOrYaml: string, options: ManifestOptions = {}): Promise<Manifest> {
    const manifest = loadManifest(pathOrYaml, options);
    await this.versions.deploy(manifest, options.enforceSchemas === true);
    return manifest;
  }

  /** Makes new jobs use a deployed version. Jobs in flight, and the children that they start, keep their version. */
  async activate(version: string): Promise<true> {
    await this.versions.activate(String(version));
    return true;
  }

  /** Starts a job, and resolves to its id once it is stored. It needs no engine to be up. `_context` is not used. */
  async pub(topic: string, data: unknown = {}, _context?: unknown, options: PublishOptions = {}): Promise<string> {
    const { jobId, workflowType, start } = await this.plan(topic, data, options);
    await this.client.workflow.start(workflowType, start).catch((error: unknown) => explain(jobId, error));
    return jobId;
  }

  /**
   * Starts a job, and resolves to its first output: the final one, or an earlier `emit`. `timeoutMs` is 1,000 by
   * default.
   *
   * @throws {JobError} If the job fails, or with code 504 after `timeoutMs`. The job has then been stored, and runs on.
   */
  async pubsub<Data = Record<string, any>>(
    topic: string,
    data: unknown = {},
    _context?: unknown,
    timeoutMs: number = 1_000,
  ): Promise<JobOutput<Data>> {
    const { client } = this;
    const { jobId, workflowType, start } = await this.plan(topic, data, {});
    const deadline = Date.now() + timeoutMs;
    // A 504 says that the job runs on, so the timeout does not cut the start short.
    const handle = await client.workflow.start(workflowType, start).catch((error: unknown) => {
      if (isGrpcDeadlineError(error)) throw error;
      return explain(jobId, error);
    });
    const output = await client
      .withDeadline(deadline, () => handle.result())
      .then(
        (result) => result as JobOutput<Data>,
        (error: unknown) => detailOf<JobOutput<Data>>(error, Protocol.JOB_FAILURE) ?? explain(jobId, error),
      );
    if (output.metadata.err === undefined) return output;
    throw new JobError(jobId, JSON.parse(output.metadata.err) as Protocol.ErrorData);
  }

  /**
   * Subscribes to each emit and the end of one job (`<publishes>.<jobId>`) or of all jobs (`<publishes>`). Earlier
   * events are not replayed.
   */
  sub(topic: string, callback: JobCallback): Promise<void> {
    return this.subscriptions.add('exact', topic, callback);
  }

  /** Ends what `sub` began for this topic. */
  unsub(topic: string): Promise<void> {
    return this.subscriptions.remove('exact', topic);
  }

  /** Like `sub`, where `*` stands for any run of characters of `<publishes>.<jobId>`. */
  psub(pattern: string, callback: JobCallback): Promise<void> {
    return this.subscriptions.add('glob', pattern, callback);
  }

  /** Ends what `psub` began for this pattern. */
  punsub(pattern: string): Promise<void> {
    return this.subscriptions.remove('glob', pattern);
  }

  /** Resumes the hook that waits under the payload's key, now or within 10 minutes. Resolves to a message id. */
  async signal(topic: string, data: unknown = {}, status?: ReplyStatus, code?: number): Promise<string> {
    const reply = Protocol.toReply(data, status, code);
    const { token, message, keepFor } = planSignal(await this.versions.withHook(topic), topic, reply, data, WORLD);
    const id = randomUUID();
    await this.client.hooks.resume(token, message, { keepFor, id });
    return id;
  }

  /** Signals each running job that the query and facets find, with its id as `id`. Resolves to those ids. */
  async signalAll(topic: string, data: object, query: StatsQuery, facets: string[] = []): Promise<string[]> {
    const { graph } = hookOf(await this.versions.withHook(topic), topic);
    const found = new Set<string>();
    for await (const job of this.client.workflow.list({ query: runningOf(select(graph, query, WORLD, facets)) })) {
      found.add(Protocol.unqualify(this.appId, job.workflowId));
    }
    const ids = [...found];
    for (let first = 0; first < ids.length; first += SIGNALS_AT_ONCE) {
      await Promise.all(ids.slice(first, first + SIGNALS_AT_ONCE).map((id) => this.signal(topic, { ...data, id })));
    }
    return ids;
  }

  /** Sends a further reply to an open worker activity, from any process. It is dropped if the activity has ended. */
  async add({ metadata, data, status, code }: WorkerResponse): Promise<void> {
    if (!(['guid', 'jid', 'gid', 'aid', 'dad'] as const).every((field) => typeof metadata?.[field] === 'string')) {
      throw new TypeError(`A further reply needs the metadata of its request, but has ${quote(metadata)}.`);
    }
    await this.replies.send(metadata!, Protocol.toReply(data, status, code));
  }

  /** Ends a job at once. With `suppress`, a job that has already ended is no error. `_topic` is not used. */
  async interrupt(_topic: string, id: string, options: InterruptOptions & { suppress?: boolean } = {}): Promise<void> {
    const { reason, code, stack, descend, suppress } = options;
    const order: InterruptOptions = { reason, code, stack, descend, throw: options.throw };
    try {
      await this.handle(id).signal(Protocol.INTERRUPT_SIGNAL, order);
    } catch (error) {
      if (!(error instanceof WorkflowNotFoundError)) throw error;
      if (suppress) return;
      await this.handle(id)
        .describe()
        .catch((cause: unknown) => explain(id, cause));
      throw new JobError(id, { code: 409, message: `Job ${id} already completed` });
    }
  }

  /** Deletes a job now, ending it if it runs, and frees its id. A job that does not exist is no error. */
  async scrub(id: string): Promise<void> {
    try {
      await this.handle(id).delete();
    } catch (error) {
      if (!(error instanceof WorkflowNotFoundError)) throw error;
    }
  }

  /** A job's output so far. Like every read of one job, it needs an engine, and fails with 404 once the job expires. */
  async getState<Data = Record<string, any>>(_topic: string, id: string): Promise<JobOutput<Data>> {
    return toOutput(await this.read(id)) as JobOutput<Data>;
  }

  /**
   * The job's count of open activities: 0 once it has ended, -1 if it is reserved, -1,000,000,000 if it was
   * interrupted.
   */
  async getStatus(id: string): Promise<number> {
    return (await this.read(id, `Job ${id} not found`)).metadata.js;
  }

  /** Search fields as text, by their names without `_`. A name in double quotes is literal, and `":"` is the status. */
  async getQueryState(id: string, fields: string[]): Promise<Record<string, string | null>> {
    const { metadata, data } = await this.read(id);
    const entries = fields.map((field) => {
      const literal = /^"(.*)"$/s.exec(field)?.[1];
      const value = literal === ':' ? metadata.js : (own(data, literal ?? `_${field}`) ?? null);
      return [
        literal ?? field,
        value === null ? null : typeof value === 'object' ? JSON.stringify(value) : String(value),
      ];
    });
    return Object.fromEntries(entries) as Record<string, string | null>;
  }

  /** The output of each activity, by its address. A long job gives only the steps since its last checkpoint. */
  async export(id: string, options: { enrich_inputs?: boolean } = {}): Promise<Protocol.JobExport> {
    const status = await this.getStatus(id);
    const exported = await this.ask<Protocol.JobExport>(id, Protocol.EXPORT_QUERY, options.enrich_inputs === true);
    return { ...exported, status: String(status) };
  }

  /** The job's graph with the state of each activity. `renderDiagram` draws it. */
  getDiagram(id: string): Promise<Protocol.JobDiagram> {
    return this.ask(id, Protocol.DIAGRAM_QUERY);
  }

  /** Counts the jobs of one `stats.key`, by the trigger's `count` measures and by time. */
  async getStats(topic: string, query: StatsQuery): Promise<JobStats> {
    const graph = graphOf(await this.versions.active(), topic);
    return countJobs(this.client, graph, select(graph, query, WORLD), query);
  }

  /** Finds the jobs of one `stats.key`, by the trigger's `index` measures. A facet is `<field>:<value>`. */
  async getIds(topic: string, query: StatsQuery, facets: string[] = []): Promise<JobIds> {
    const graph = graphOf(await this.versions.active(), topic);
    return findJobs(this.client, graph, select(graph, query, WORLD, facets), facets);
  }

  /** Ends the app's subscriptions, and hands its work to other processes. The client stays open. */
  async stop(): Promise<void> {
    for (const worker of this.running.keys()) if (worker.getState() === 'RUNNING') worker.shutdown();
    await Promise.all([...this.running.values(), this.subscriptions.clear()]);
  }

  private async serve(options: WorkerOptions): Promise<Worker> {
    const worker = await Worker.create(options);
    const running = worker.run();
    // A failure is reported by init() or stop(), so it must not count as unhandled here.
    running.catch(() => {});
    this.running.set(worker, running);
    await worker.ready();
    return worker;
  }

  private async plan(
    topic: string,
    data: unknown,
    { search, marker, entity, pending, priority }: PublishOptions,
  ): Promise<{ jobId: string; workflowType: string; start: WorkflowStartOptions }> {
    if (pending !== undefined && !(pending > 0))
      throw new TypeError(`pending is in seconds, but is ${quote(pending)}.`);
    const graph = graphOf(await this.versions.active(), topic);
    const { jobId, workflowType, options } = planStart(graph, data, WORLD, randomUUID, entity);
    const fields = [...prefixed('_', search), ...prefixed('-', marker)];
    const given: Protocol.JobOptions = {
      ...(fields.length > 0 && { fields: Object.fromEntries(fields) }),
      ...(entity !== undefined && { hasEntity: true }),
      ...(pending !== undefined && { pending }),
    };
    const args = Object.keys(given).length > 0 ? [data, given] : [data];
    const start = { ...options, taskQueue: this.taskQueue, args, priority };
    if (pending !== undefined) start.keepFor = undefined;
    return { jobId, workflowType, start };
  }

  private handle(id: string): WorkflowHandle {
    return this.client.workflow.getHandle(qualify(this.appId, id));
  }

  private ask<Answer>(id: string, query: string, ...args: unknown[]): Promise<Answer> {
    return this.handle(id)
      .query<Answer, unknown[]>(query, ...args)
      .catch((error: unknown) => explain(id, error));
  }

  /** Reads a job's state. An expired job counts as missing, even while retention still keeps its run. */
  private async read(id: string, message: string = `${id} Not Found`): Promise<JobOutput> {
    const missing = new JobError(id, { code: 404, message });
    const handle = this.handle(id);
    const [{ status, closeTime }, state] = await Promise.all([
      handle.describe(),
      handle.query<JobOutput>(Protocol.STATE_QUERY),
    ]).catch((error: unknown) => {
      throw error instanceof WorkflowNotFoundError ? missing : error;
    });
    if (!closeTime || status.name === 'CONTINUED_AS_NEW') return state;
    const { js, expire } = state.metadata;
    if (js === Protocol.RESERVED || (expire > 0 && Date.now() >= closeTime.getTime() + expire * 1_000)) throw missing;
    // Workflow code does not run when its run is terminated or times out, so its status may still count open
    // activities.
    const wasCutOff = js > 0 && (status.name === 'TERMINATED' || status.name === 'TIMED_OUT');
    return wasCutOff ? { ...state, metadata: { ...state.metadata, js: Protocol.INTERRUPTED } } : state;
  }
}

function prefixed(prefix: string, fields: Fields = {}): [string, unknown][] {
  return Object.entries(fields).map(([name, value]) => [prefix + name, value]);
}

function toOutput(state: JobOutput): JobOutput {
  const data = visibleData(state.data);
  return { metadata: state.metadata, ...(data && { data }) };
}

/** Throws the engine's errors about a run as errors about its job. */
function explain(id: string, cause: unknown): never {
  const fail = (code: number, message: string): never => {
    throw new JobError(id, { code, message }, { cause });
  };
  if (cause instanceof WorkflowExecutionAlreadyStartedError) fail(409, `Duplicate job: ${id}`);
  if (cause instanceof WorkflowNotFoundError) fail(404, `${id} Not Found`);
  if (cause instanceof WorkflowFailedError) fail(410, cause.message);
  if (isGrpcDeadlineError(cause)) fail(504, 'timeout');
  throw cause;
}
