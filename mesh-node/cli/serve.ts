import { setTimeout as sleep } from 'node:timers/promises';
import type { Connection, NodeRole } from '../../src/sdk/client';
import type { Logger } from '../../src/base/logger';
import type { IsolatedActivitiesOptions, NamespaceOptions, Runtime, Stall } from '../../src/sdk/worker';
import { loadAgents } from './agents';
import { isLoopback } from '../http/loopback';
import type { HttpServer } from '../http/server';
import { loadDataConverter, searchOptions } from './connect';
import {
  duration,
  errorTypes,
  type GlobalFlags,
  PRELOAD_MODULES,
  nodeRetention,
  setting,
  TASK_QUEUE,
  TASK_QUEUES,
  wholeNumber,
} from './flags';
import { checkHttpFlags, DEFAULT_HTTP_PORT, HTTP_OPTIONS, type HttpFlags, namedTokensOf } from './http-flags';
import { loadFlows } from './flows';
import { loadModule } from '../../src/payload/load-module';
import { keepIndexFilesErased } from './index-files';
import { createLogger, LOG_LEVELS } from './log';
import { ReloadingWorker } from './reload';
import { flushTraces, tracingPlugins } from './telemetry';
import { type Servable, WorkerGroup } from './worker-group';

/** One Ctrl-C can arrive twice: from the terminal, and passed on by npm. */
const ECHO_MS = 1_000;

export interface NodeFlags extends HttpFlags {
  taskQueue: string;
  taskQueues?: string[];
  workflows?: string;
  preloadModules?: string[];
  shareModules?: boolean;
  workflowFailureErrorTypes?: Record<string, string[]>;
  upgradeFormat?: boolean;
  jsonApi?: 'on' | 'off' | 'decoded';
  activities?: string;
  isolate?: string[];
  isolateMode?: IsolatedActivitiesOptions['mode'];
  isolateSlots?: number;
  isolateHeap?: number;
  isolateGraceTime?: number;
  flows?: string;
  agents?: string;
  roles?: NodeRole[];
  slots?: number;
  localSlots?: number;
  cachedWorkflows?: number;
  graceTime: number;
  forceTime?: number;
  logLevel: string;
  retention?: number;
  partitions?: number;
  shards?: number;
  activityLease?: number;
}

const count = wholeNumber();

export const NODE_OPTIONS = [
  TASK_QUEUE,
  TASK_QUEUES,
  setting('--workflows <file>', 'a TypeScript or JavaScript module that exports workflows'),
  PRELOAD_MODULES,
  setting('--no-upgrade-format', 'keep an older namespace in its format, which the older release can use'),
  setting('--no-share-modules', 'evaluate the whole workflow bundle for each run, but for preloaded modules'),
  setting(
    '--workflow-failure-error-types <list>',
    'errors that fail a run instead of pausing it, as Error or workflowType:Error, with commas between them',
  ).argParser(errorTypes),
  setting('--activities <file>', 'a TypeScript or JavaScript module that exports activities'),
  setting(
    '--isolate <names>',
    'which of --activities run in other processes, with commas between them, or all',
  ).argParser((text) => text.split(',').map((name) => name.trim())),
  setting('--isolate-mode <mode>', 'where isolated activities run; process if unset').choices(['process', 'thread']),
  setting('--isolate-slots <n>', 'isolated activities at once; one per core and at least 4 if unset').argParser(count),
  setting('--isolate-heap <MiB>', "the heap limit of each isolated activity; Node's own if unset").argParser(count),
  setting('--isolate-grace-time <duration>', 'how long a cancelled isolated activity may go on; 5s if unset').argParser(
    duration,
  ),
  setting('--flows <file>', 'a TypeScript or JavaScript module that exports flows'),
  setting('--agents <file>', 'a TypeScript or JavaScript module that exports agents'),
  setting('--roles <list>', 'workflows, activities or both; with workflows, it runs deployed versions too').argParser(
    (text) => text.split(','),
  ),
  setting(
    '--json-api <mode>',
    'the api.<verb> subjects; decoded also undoes the codecs in replies; on if unset',
  ).choices(['on', 'off', 'decoded']),
  setting('--slots <n>', 'activities at once; 100 if unset').argParser(count),
  setting('--local-slots <n>', 'local activities at once; 100 if unset').argParser(count),
  setting('--cached-workflows <n>', 'waiting runs kept in memory; 1000 if unset').argParser(wholeNumber(0)),
  setting('--grace-time <duration>', 'how long a shutdown lets activities run before it cancels them')
    .argParser(duration)
    .default(10_000, '10s'),
  setting('--force-time <duration>', 'how long a shutdown may take in all; no limit if unset').argParser(duration),
  setting('--log-level <level>', 'the least that is logged').choices(LOG_LEVELS).default('info'),
  setting('--retention <duration>', 'how long the namespace keeps closed runs; at first 7 days').argParser(
    nodeRetention,
  ),
  setting('--partitions <n>', 'a fixed number of partitions; if unset, 2 at first and more as nodes join').argParser(
    count,
  ),
  setting('--shards <n>', 'for a new namespace: state buckets; 4 if unset').argParser(count),
  setting('--activity-lease <duration>', 'for the namespace: how long a node may be silent; 6s if unset').argParser(
    duration,
  ),
  ...HTTP_OPTIONS,
];

/** What `dev` and `node` share: a logger, an HTTP server, and running until SIGTERM or SIGINT. */
export class Service {
  readonly logger: Logger;
  /** Resolves at the first SIGTERM or SIGINT. A later one ends the process at once. */
  readonly stopRequested: Promise<void>;
  private isStopping = false;
  private runtime: Runtime | undefined;
  private loopbackUrl: string | undefined;

  constructor(private readonly flags: NodeFlags & GlobalFlags) {
    checkHttpFlags(flags);
    isolationOf(flags);
    this.logger = createLogger(flags.logLevel, Boolean(flags.json));
    this.stopRequested = new Promise((resolve) => {
      let exitsOnNextSignal = false;
      const onSignal = (signal: NodeJS.Signals): void => {
        if (exitsOnNextSignal) process.exit(1);
        if (this.isStopping) return;
        this.isStopping = true;
        this.logger.info(`Draining after ${signal}. Send it again to stop at once; no run is lost either way.`);
        void sleep(ECHO_MS, undefined, { ref: false }).then(() => (exitsOnNextSignal = true));
        resolve();
      };
      process.on('SIGTERM', onSignal).on('SIGINT', onSignal);
    });
  }

  get hasCode(): boolean {
    return (
      this.flags.flows !== undefined ||
      this.flags.agents !== undefined ||
      this.flags.workflows !== undefined ||
      this.flags.activities !== undefined ||
      this.flags.roles !== undefined
    );
  }

  /**
   * Runs the code that the flags name until a signal comes, and then drains. `address` is only for the log. With
   * `hostsNats`, an operator's drain stops the worker alone, since every other node needs this process's server.
   */
  async serve(connection: Connection, address: string, { reload = false, hostsNats = false } = {}): Promise<void> {
    const { flags, logger } = this;
    this.installRuntime();
    const create = (): Promise<Servable> => this.createWorker(connection);
    const creating = reload ? ReloadingWorker.create(flags, create, logger) : create();
    const worker = await Promise.race([creating, this.stopRequested]);
    if (!worker) return;
    let hasJoined = false;
    // HTTP starts after the worker is created, or a request could create the namespace without the worker's settings.
    const http = await this.serveHttp(
      connection,
      () => hasJoined && worker.getState() === 'RUNNING',
      () => worker.getStalls(),
    );
    // The URL is kept only for loopback, since a node cannot know by what name other machines reach it.
    if (isLoopback(flags.httpHost)) this.loopbackUrl = http?.url;
    const stopErasing = keepIndexFilesErased(connection, flags, logger);
    try {
      const running = worker.run();
      void this.stopRequested.then(() => worker.getState() === 'RUNNING' && worker.shutdown());
      const joining = worker.ready().then(() => {
        hasJoined = true;
        this.announce(address, http);
      });
      await Promise.all([running, joining]);
      if (hostsNats && !this.isStopping) {
        logger.info('Drained. This process runs no more work, but keeps its NATS server up until Ctrl-C.');
        await this.stopRequested;
      }
    } finally {
      stopErasing();
      await http?.close();
      await flushTraces();
    }
  }

  /** Serves only HTTP, with no worker, until a signal comes. */
  async serveHttpOnly(connection: Connection, address: string): Promise<void> {
    const http = await this.serveHttp(connection, () => true);
    const stopErasing = keepIndexFilesErased(connection, this.flags, this.logger);
    this.announce(address, http);
    await this.stopRequested;
    stopErasing();
    await http?.close();
  }

  /** Installs the runtime, which collects metrics only if there is an HTTP server to expose them. */
  private installRuntime(): Runtime {
    const { Runtime } = require('../../src/sdk/worker/runtime') as typeof import('../../src/sdk/worker/runtime');
    const telemetryOptions = this.flags.http ? { metrics: { prometheus: {} } } : {};
    return (this.runtime ??= Runtime.install({ logger: this.logger, shutdownSignals: [], telemetryOptions }));
  }

  private async serveHttp(
    connection: Connection,
    isServing: () => boolean,
    stalls?: () => Stall[],
  ): Promise<HttpServer | undefined> {
    const { flags, logger } = this;
    if (!flags.http) return undefined;
    const { Client } = require('../../src/sdk/client') as typeof import('../../src/sdk/client');
    const { serveHttp } = require('../http/server') as typeof import('../http/server');
    const { namespace, identity, requireAudit } = flags;
    const dataConverter = await loadDataConverter(flags);
    const [runtime, plugins] = [this.installRuntime(), tracingPlugins()];
    return serveHttp({
      client: new Client({
        connection,
        namespace,
        identity,
        requireAudit,
        dataConverter,
        plugins,
        search: searchOptions(flags),
      }),
      scrape: () => runtime.scrape(),
      host: flags.httpHost,
      port: flags.httpPort ?? DEFAULT_HTTP_PORT,
      mayMove: flags.httpPort === undefined,
      token: flags.httpToken,
      tokens: namedTokensOf(flags),
      allowedOrigins: flags.httpOrigins,
      maxBodyBytes: flags.httpMaxBody && flags.httpMaxBody * 2 ** 20,
      codecServer: flags.codecServer,
      isReady: () => !this.isStopping && isServing(),
      stalls,
      logger,
    });
  }

  /** Logs that the node is ready. It ignores the log level, since scripts wait for this line. */
  private announce(address: string, http: HttpServer | undefined): void {
    const { namespace, taskQueue, taskQueues, json } = this.flags;
    const serves = this.hasCode ? (taskQueues ? { taskQueues } : { taskQueue }) : {};
    createLogger('info', Boolean(json)).info('jetmesh is ready', { address, namespace, ...serves, url: http?.url });
  }

  private async createWorker(connection: Connection): Promise<Servable> {
    const { Worker } = require('../../src/sdk/worker') as typeof import('../../src/sdk/worker');
    const { flags } = this;
    const { retention, partitions, shards, activityLease } = flags;
    const namespaceOptions: NamespaceOptions = { retention, partitions, shards, activityLease };
    const isolatedActivities = isolationOf(flags);
    const isolatesAll = isolatedActivities && !isolatedActivities.names;
    const workers = await Worker.createEach(flags.taskQueues ?? [flags.taskQueue], {
      connection,
      namespace: flags.namespace,
      namespaceOptions,
      roles: flags.roles,
      identity: flags.identity,
      workflowsPath: flags.workflows,
      bundlerOptions: { preloadModules: flags.preloadModules },
      shareModules: flags.shareModules,
      workflowFailureErrorTypes: flags.workflowFailureErrorTypes,
      upgradeFormat: flags.upgradeFormat,
      jsonApi: flags.jsonApi,
      jsonApiClient: { requireAudit: flags.requireAudit, search: searchOptions(flags) },
      activities: flags.activities === undefined || isolatesAll ? undefined : await loadActivities(flags.activities),
      isolatedActivities,
      plugins: [
        ...(flags.flows === undefined ? [] : [(await loadFlows(flags.flows, '--flows')).plugin]),
        ...(flags.agents === undefined ? [] : [await loadAgents(flags.agents)]),
        ...tracingPlugins(),
      ],
      dataConverter: await loadDataConverter(flags),
      publicUrl: flags.publicUrl ?? (() => this.loopbackUrl),
      maxConcurrentActivityTaskExecutions: flags.slots,
      maxConcurrentLocalActivityExecutions: flags.localSlots,
      maxCachedWorkflows: flags.cachedWorkflows,
      shutdownGraceTime: flags.graceTime,
      shutdownForceTime: flags.forceTime,
    });
    return workers.length === 1 ? workers[0] : new WorkerGroup(workers);
  }
}

/** Throws if the flags do not go together. */
function isolationOf(flags: NodeFlags & GlobalFlags): IsolatedActivitiesOptions | undefined {
  const { activities: path, isolate } = flags;
  const tuning = {
    mode: flags.isolateMode,
    maxConcurrent: flags.isolateSlots,
    maxHeapMb: flags.isolateHeap,
    cancelGraceTime: flags.isolateGraceTime,
  };
  if (!isolate && Object.values(tuning).every((value) => value === undefined)) return undefined;
  if (!isolate) throw new Error('Say which activities to isolate, as in --isolate render,resize or --isolate all.');
  if (path === undefined) throw new Error('--isolate chooses among the exports of --activities. Give that too.');
  const names = isolate.join() === 'all' ? undefined : isolate;
  return { ...tuning, path, names, dataConverterPath: flags.dataConverter };
}

async function loadActivities(path: string): Promise<object> {
  const activities = await loadModule(path, '--activities');
  if (Object.values(activities).some((value) => typeof value === 'function')) return activities;
  throw new Error(`${path} exports no named function. Export each activity, as in: export async function greet() {}`);
}
