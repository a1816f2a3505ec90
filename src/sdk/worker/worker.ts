import { type Connection, connectionFor, defaultIdentity } from '../../access/connection';
import { brand } from '../../base/brand';
import { holding } from '../../base/clock';
import { IllegalStateError } from '../../base/errors';
import { loadOwn } from '../../base/installed';
import { inParallel } from '../../base/parallel';
import { SCHEDULE_WORKFLOW_TYPE } from '../../engine/schedule-ids';
import { NODE_FEATURES } from '../../features/on-nodes';
import { compilePublicUrl } from '../../features/hooks/webhook-messages';
import { withSchedules } from '../../features/schedules/workflow';
import type { Stall } from '../../model/stalls';
import type { ContextSource } from '../../node/activities/context';
import { QueueConverters } from '../../node/converters/queue-converters';
import { MeshNode, type NodeParts } from '../../node/mesh-node';
import { provisionFor } from '../../node/provision';
import { loadConverter } from '../../payload/converter';
import { readRecordsWith } from '../../payload/wire';
import { listWorkflowTypes, loadWorkflowCode, NO_CODE } from '../../sandbox/bundler/workflow-code';
import type { RuntimeHost } from '../../sandbox/execution/live-run';
import { announceOwnChange } from '../../node/settings-watch';
import { throughOutage } from '../../storage/retries';
import { Context } from '../activity/context';
import { Client } from '../client/client';
import { applyClientPlugins, isClientPlugin } from '../client/options';
import { SANDBOX } from '../sandbox';
import { serveConverter } from './converter-service';
import type { IsolatedActivities } from './isolated/isolated-activities';
import { serveApi } from './json-api/endpoints';
import { planWorker, shadowedByBundle, type WorkerSettings } from './options';
import { applyPlugins } from './plugins';
import { replayHistories, type ReplayHistoriesIterable, replayHistory, type ReplayResult } from './replayer';
import { Runtime } from './runtime';
import { serveSearches } from './searches';
import { type State, statusOf, type WorkerStatus } from './status';
import { TaskEndpoint } from './task-endpoint';

const CREATED_AT_ONCE = 4;

/**
 * The options of `Worker.create()`. Give it workflow code, activities, or both. Temporal's settings for pollers, tuners
 * and thread pools are accepted too, and change nothing.
 */
export interface WorkerOptions extends WorkerSettings {
  /** Libraries that add to these options. */
  plugins?: WorkerPlugin[];
  /**
   * A worker on the same connection and namespace that runs another task queue's workflows. It may give this worker's free
   * slots their activities with no task message, as it does its own.
   */
  beside?: Worker;
}

/** How a library adds its workflows, activities and interceptors to a worker. */
export interface WorkerPlugin {
  readonly name: string;
  /** Returns the options with the library's additions. Plugins are applied in their order. */
  configureWorker(options: WorkerOptions): WorkerOptions;
}

/** The options of a replay. A worker's own will do: those about connections and activities are not used. */
export interface ReplayWorkerOptions extends Omit<WorkerOptions, 'taskQueue'> {
  /** It may be left out, since a replay takes no work from any queue. */
  taskQueue?: string;
  /** Has no meaning here. */
  replayName?: string;
}

/** Activities were still running when `shutdownForceTime` ran out. Their tasks have gone back to the queue. */
export class GracefulShutdownPeriodExpiredError extends Error {}
brand(GracefulShutdownPeriodExpiredError, 'GracefulShutdownPeriodExpiredError');

/** A node of the mesh: it takes a share of one task queue's workflows, and of its activities. */
export class Worker {
  private state: State = 'INITIALIZED';
  private requestShutdown: (() => void) | undefined;
  private serving: Promise<void> | undefined;
  /** @internal Set while it runs. */
  node: MeshNode | undefined;

  private constructor(
    readonly options: Readonly<WorkerOptions & { namespace: string; identity: string }>,
    private readonly connection: Connection,
    private readonly parts: NodeParts & { isolation?: IsolatedActivities },
  ) {}

  /** Bundles the code, connects, and creates the streams that are missing. Nothing is taken until `run()`. */
  static create(given: WorkerOptions): Promise<Worker> {
    return Worker.createWith(given, loadWorkflowCode);
  }

  /** @internal A worker for each task queue. They share one bundling and one copy of the workflow code. */
  static createEach(taskQueues: string[], given: Omit<WorkerOptions, 'taskQueue'>): Promise<Worker[]> {
    let loading: ReturnType<typeof loadWorkflowCode> | undefined;
    const loadOnce: typeof loadWorkflowCode = (...args) => (loading ??= loadWorkflowCode(...args));
    return inParallel(taskQueues, CREATED_AT_ONCE, (taskQueue) => Worker.createWith({ ...given, taskQueue }, loadOnce));
  }

  private static async createWith(given: WorkerOptions, loadCode: typeof loadWorkflowCode): Promise<Worker> {
    readRecordsWith(require('msgpackr') as typeof import('msgpackr'));
    const options = applyPlugins(given);
    const { runsWorkflows, runsSteps } = planWorker(options);
    const { namespace = 'default', identity = defaultIdentity(), dataConverter } = options;
    const { beside } = options;
    if (beside !== undefined && (beside.connection !== options.connection || beside.options?.namespace !== namespace)) {
      throw new TypeError('beside must be a worker with the same connection and namespace. Give both the same.');
    }
    const logger = options.logger ?? Runtime.instance().logger;
    for (const name of shadowedByBundle(options)) {
      logger.warn(`${name} is ignored, since workflowBundle is set. Give it to bundleWorkflowCode() instead.`);
    }
    const { metrics, metricsPort } = Runtime.instance();
    if (metricsPort) await holding(options.connection?.backend?.clock, metricsPort);
    const givenClock = options.connection?.backend?.clock;
    const converter = loadConverter(dataConverter, givenClock);
    const sandbox = { ...SANDBOX, shareModules: options.shareModules };
    const loaded = runsWorkflows || runsSteps ? await holding(givenClock, loadCode(options, sandbox)) : undefined;
    const steps = runsSteps && loaded?.loadSteps ? await holding(givenClock, loaded.loadSteps()) : new Map();
    const isolation =
      options.isolatedActivities === undefined
        ? undefined
        : await holding(
            givenClock,
            loadIsolation().create(options.isolatedActivities, { converter, dataConverter, logger }),
          );
    const plan = planWorker(options, steps, isolation?.functions);
    const code = runsWorkflows ? (loaded ?? NO_CODE) : undefined;
    const connection = connectionFor(options);
    const release = connection.backend.hold();
    try {
      isolation?.offerClient(connection, namespace, identity);
      const { clock, random } = connection.backend;
      const { sinks, tracer, workflowFailureErrorTypes: failureErrorTypes } = options;
      const runtime: RuntimeHost | undefined = code && {
        ...sandbox,
        namespace,
        code: withSchedules(code),
        converter,
        clock,
        random,
        publicUrl: compilePublicUrl(options.publicUrl ?? (process.env.JETMESH_PUBLIC_URL || undefined)),
        logger,
        recordMetric: metrics?.record,
        tracer,
        sinks,
        failureErrorTypes,
      };
      const workflows = runtime && {
        runtime,
        types: [...listWorkflowTypes(runtime, plan.taskQueue), SCHEDULE_WORKFLOW_TYPE],
      };
      const mesh = await connection.openMesh(namespace, plan.settings);
      await announceOwnChange(mesh, identity, logger);
      await throughOutage(clock, () => provisionFor(mesh, plan, NODE_FEATURES));
      const converters = new QueueConverters(mesh, plan.taskQueue, converter, logger);
      if (workflows) await converters.record();

      let client: Client | undefined;
      const plugins = (given.plugins as unknown[] | undefined)?.filter(isClientPlugin);
      // The worker's converter already has what the plugins add to it.
      const getClient = (): Client =>
        (client ??= new Client({ ...applyClientPlugins({ connection, namespace, identity, plugins }), dataConverter }));
      const slots = { eagerSlots: beside?.parts.eagerSlots ?? new Map(), isBeside: beside !== undefined };
      const { jsonApi, jsonApiClient } = options;
      const apiClient = { ...jsonApiClient, connection, namespace, identity, dataConverter };
      const serve: NodeParts['serveApi'] = (service) =>
        serveApi(service, { client: apiClient, converters, decodes: jsonApi === 'decoded', logger });
      const api = {
        features: NODE_FEATURES,
        sandbox,
        converters,
        client: getClient,
        createContext,
        serveApi: jsonApi === 'off' ? undefined : serve,
      };
      const parts = { ...slots, ...api, mesh, plan, identity, converter, logger, workflows, metrics, isolation };
      return new Worker({ ...options, namespace, identity }, connection, parts);
    } catch (error) {
      if (!options.connection) await connection.close();
      throw error;
    } finally {
      release();
    }
  }

  /**
   * Runs the code against what `fetchHistory()` gave, or its JSON, with no server and no activities.
   * Rejects with `DeterminismViolationError` if the code has strayed from it, and otherwise with `ReplayError`.
   */
  static runReplayHistory(options: ReplayWorkerOptions, history: unknown, workflowId?: string): Promise<void> {
    return replayHistory(() => configureReplay(options), history, workflowId);
  }

  /** Replays many histories with one bundling, and yields a result for each. */
  static runReplayHistories(
    options: ReplayWorkerOptions,
    histories: ReplayHistoriesIterable,
  ): AsyncIterableIterator<ReplayResult> {
    return replayHistories(() => configureReplay(options), histories);
  }

  getState(): State {
    return this.state;
  }

  /** What the worker is doing at this moment. */
  getStatus(): WorkerStatus {
    return statusOf(this.state, this.node);
  }

  /**
   * Why the worker cannot do its work, such as a consumer that NATS refuses. Empty if it can. A stalled worker is still
   * `RUNNING`: it keeps trying, and goes on once the cause is gone.
   */
  getStalls(): Stall[] {
    return this.node?.health.stalls ?? [];
  }

  /** Serves until `shutdown()` or a shutdown signal, and resolves once everything is handed over. */
  async run(): Promise<void> {
    if (this.state !== 'INITIALIZED')
      throw new IllegalStateError('Poller was already started: a worker runs only once.');
    const { connection, parts } = this;
    this.state = 'RUNNING';
    const requested = new Promise<void>((resolve) => (this.requestShutdown = resolve));
    const release = connection.backend.hold();
    const stopListening = Runtime.instance().onShutdownSignal(() => this.state === 'RUNNING' && this.shutdown());
    const node = (this.node = new MeshNode(parts, () => this.state === 'RUNNING' && this.shutdown()));
    const tasks = parts.workflows && new TaskEndpoint(node.service, parts);
    const searches = parts.workflows && serveSearches(parts);
    const isOnNats = parts.workflows && parts.mesh.store.inspector;
    const stops = isOnNats ? [parts.converters.follow(), serveConverter(parts)] : [];
    try {
      try {
        await (this.serving = node.start());
        await requested;
      } finally {
        this.state = 'DRAINING';
        searches?.stop();
        await this.drain(node, tasks);
      }
      if (node.failure) throw node.failure;
      this.state = 'STOPPED';
    } catch (error) {
      this.state = 'FAILED';
      throw error;
    } finally {
      stopListening();
      for (const stop of stops) stop();
      this.node = undefined;
      if (parts.isolation) await parts.isolation.close();
      if (!this.options.connection) await connection.close();
      release();
    }
  }

  /** Runs the worker for as long as `work` takes, shuts it down, and then returns or throws what `work` did. */
  async runUntil<R>(work: Promise<R> | (() => Promise<R>)): Promise<R> {
    const running = this.run();
    const working = (async () => (typeof work === 'function' ? work() : work))();
    const stop = (): void => void (this.state === 'RUNNING' && this.shutdown());
    working.then(stop, stop);
    await running;
    return working;
  }

  /** Stops taking work and hands the partitions to other nodes. `run()` resolves when that is done. */
  shutdown(): void {
    if (this.state !== 'RUNNING') throw new IllegalStateError(`Not running. Current state: ${this.state}`);
    this.state = 'STOPPING';
    this.requestShutdown!();
  }

  /** Resolves once a worker that `run()` was called on has joined the mesh and is taking work. */
  async ready(): Promise<void> {
    if (!this.serving)
      throw new IllegalStateError('The worker has not been run. Call run() first, without awaiting it.');
    await this.serving;
  }

  private drain(node: MeshNode, tasks: TaskEndpoint | undefined): Promise<void> {
    const { forceMs } = this.parts.plan;
    const stop = async (): Promise<void> => void (await Promise.all([node.stop(), tasks?.stop()]));
    if (forceMs === undefined) return stop();
    return new Promise((resolve, reject) => {
      const stopTimer = this.parts.mesh.clock.after(forceMs, () => {
        node.abandon();
        tasks?.abandon();
        reject(new GracefulShutdownPeriodExpiredError('Timed out while waiting for worker to shutdown gracefully'));
      });
      stop().then(resolve, reject).finally(stopTimer);
    });
  }
}

function configureReplay({ replayName: _, ...given }: ReplayWorkerOptions): WorkerOptions {
  return applyPlugins<WorkerOptions>({ ...given, taskQueue: given.taskQueue ?? 'replay' });
}

function loadIsolation(): typeof IsolatedActivities {
  return loadOwn<typeof import('./isolated/isolated-activities')>(
    'sdk/worker/isolated/isolated-activities.js',
    'isolatedActivities',
  ).IsolatedActivities;
}

function createContext(source: ContextSource): Context {
  return new Context(source);
}
