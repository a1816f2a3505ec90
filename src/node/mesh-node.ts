import { hostname } from 'node:os';
import { bucketsOf } from '../access/feature-access';
import { awaitRemoval } from '../access/queue-removal/meanwhile';
import { Sender } from '../access/sender';
import { type Cancel, delay } from '../base/clock';
import type { Logger } from '../base/logger';
import { messageOf } from '../base/show';
import { FORMAT } from '../engine/format';
import { logsOf } from '../doctor/streams';
import { SCHEDULE_WORKFLOW_TYPE } from '../engine/schedule-ids';
import type { Converter } from '../payload/converter';
import { answerDiscovery } from '../quorum/discovery';
import { JsonService } from '../quorum/json-service';
import { Member } from '../quorum/member';
import { ThrottleGate } from '../quorum/throttle-gate';
import type { NodeRole } from '../quorum/types';
import { VersionCache } from '../quorum/version-cache';
import type { RuntimeHost, Sandbox } from '../sandbox/execution/live-run';
import type { Mesh } from '../storage/mesh';
import { backoffMs, rereadingMissing, type StoreRetryPolicy, withRetries } from '../storage/retries';
import { type Log, type RetriedCall, StoreError } from '../storage/store';
import { ActivityService, type EagerSlots } from './activities/activity-service';
import { LoopWatch } from './activities/blocked-loop/loop-watch';
import type { AttemptContext, ContextSource, NodeClient } from './activities/context';
import type { ActivityHost } from './activities/host';
import type { ActivityIsolation } from './activities/isolation';
import { localActivityRunner } from './activities/local-activities';
import type { Pollers } from './activities/polled/pollers';
import { type Job, RunningActivities } from './activities/running';
import type { QueueConverters } from './converters/queue-converters';
import type { ActorContext } from './driver/context';
import { HeavyQueue } from './driver/heavy-queue';
import { WorkflowQuarantine } from './driver/quarantine';
import { SpentAlarms } from './driver/spent-alarms';
import { Terminations } from './driver/terminations';
import type { Feature } from './feature';
import type { FeatureService } from './feature-service';
import { Mender } from './mending/mender';
import { QuietRuns } from './mending/quiet-runs';
import { Sweeper } from './mending/sweeper';
import { NodeHealth } from './health/node-health';
import { QueueWatch } from './health/queue-watch';
import { logServerWarnings } from './health/server-warnings';
import { FormatUpgrade } from './format-upgrade';
import { Intakes } from './intake/intakes';
import { createNodeMemory } from './memory';
import type { Metrics } from './metrics/metrics';
import { ActorHost } from './ownership/actor-host';
import type { WorkerPlan } from './plan';
import { followSettings } from './settings-watch';
import { provisionFor } from './provision';

/** While shutting down, a store call gets this many tries. What it leaves undone, another node does. */
const TRIES_WHILE_STOPPING = 8;
const AUDIT_STREAM_WAIT_MS = 3_000;
const COMPLAIN_EVERY_MS = 10_000;
/** Longer than the longest wait between two tries of a store call. */
const STORE_FAILURE_MS = 1_500;
const DRAIN_GRACE_MS = 30_000;
/** So that only a few throttled tasks wait on a node for pollers, whose next poll may well go to another. */
const POLLED_GATE_SLOTS = 16;

export interface NodeParts {
  mesh: Mesh;
  features: readonly Feature[];
  sandbox: Sandbox;
  plan: WorkerPlan;
  identity: string;
  converter: Converter;
  converters: QueueConverters;
  logger: Logger;
  /** Unset on a node that runs only activities. */
  workflows?: { runtime: RuntimeHost; types: string[] };
  eagerSlots: EagerSlots;
  /** Set by the worker option `beside`: this node's slots serve another node's actors, whose `eagerSlots` it shares. */
  isBeside: boolean;
  metrics?: Metrics;
  isolation?: ActivityIsolation;
  /** Set on a node whose slots are the polls of other programs. */
  pollers?: Pollers;
  client(): NodeClient;
  /** Adds the `api.<verb>` subjects. */
  serveApi?(service: JsonService): void;
  createContext(source: ContextSource): AttemptContext;
}

/** A running worker: its actors and its activity slots, wired to one mesh. */
export class MeshNode {
  readonly id: string;
  readonly actors: ActorHost | undefined;
  readonly activities: ActivityService | undefined;
  readonly member: Member;
  readonly health: NodeHealth;
  readonly service: JsonService;
  /** Why the node has asked to be shut down, unless an operator drained it. */
  failure: Error | undefined;
  private readonly activityHost: ActivityHost;
  private readonly storeRetry: StoreRetryPolicy;
  private graceMs: number;
  private readonly sweeper: Sweeper | undefined;
  private readonly mender: Mender | undefined;
  private queueWatch: QueueWatch | undefined;
  private formatUpgrade: FormatUpgrade | undefined;
  private intakes: Intakes | undefined;
  private stopDiscovery: Cancel | undefined;
  private featureServices: FeatureService[] = [];
  private stopMetrics: Cancel | undefined;
  private stopFollowingSettings: Cancel | undefined;
  private timeZone: string | undefined;
  private isAbandoned = false;
  private storeFailedAt = -Infinity;
  private complainedAt = -Infinity;
  private readonly ownsFirstPartition = (): boolean => this.actors?.ownedPartitions[0] === 0;
  private readonly hasMeshDuty = (): boolean => this.actors?.duty.isHeld === true;

  constructor(
    private readonly parts: NodeParts,
    private readonly requestShutdown: () => void,
  ) {
    const { mesh, features, plan, identity, converter, logger, workflows, client, createContext } = parts;
    this.storeRetry = rereadingMissing(mesh.clock, (error, failures, call) => this.waitForStore(error, failures, call));
    const { taskQueue } = plan;
    const observer = parts.metrics?.observerFor(mesh, taskQueue);
    this.health = new NodeHealth({ mesh, taskQueue, logger, observer, logs: () => this.logs() });
    this.service = new JsonService(mesh, logger);
    const shared = {
      health: this.health,
      mesh,
      taskQueue,
      logger,
      observer,
      features,
      converters: parts.converters,
      sender: new Sender(mesh, features),
      storeRetry: this.storeRetry,
      memory: createNodeMemory(mesh.clock),
      isStopping: false,
    };
    this.id = mesh.random.token();
    const versions = workflows && new VersionCache(mesh, workflows.runtime, this.storeRetry);
    const quarantine = workflows && new WorkflowQuarantine(mesh);
    const loopWatch = LoopWatch.open({ mesh, taskQueue, logger, observer }, this.id, quarantine?.mark);
    this.activityHost = {
      ...shared,
      identity,
      converter,
      client,
      functions: plan.activities,
      isolation: parts.isolation,
      pollers: parts.pollers,
      loadSteps: versions && plan.activitySlots > 0 ? (version) => versions.loadSteps(version) : undefined,
      heartbeatThrottle: plan.heartbeatThrottle,
      interceptors: plan.activityInterceptors,
      recordMetric: parts.metrics?.record,
      createContext,
      running: new RunningActivities(mesh, taskQueue, () => loopWatch?.expectProbes()),
      loopWatch,
      throttleGate: new ThrottleGate(
        { mesh, logger, nodeId: this.id },
        parts.pollers ? POLLED_GATE_SLOTS : plan.activitySlots,
      ),
      counts: { activitiesStarted: 0, activitiesFailed: 0 },
    };
    this.activityHost.throttleGate.onSlotRecords = (keys) => loopWatch?.keepSlots(keys);
    if (plan.activitySlots > 0) {
      const hasActors = workflows !== undefined || parts.isBeside;
      this.activities = new ActivityService(this.activityHost, plan.activitySlots, hasActors);
    }
    this.graceMs = plan.graceMs;
    this.member = this.createMember(versions);
    if (!workflows || !quarantine) return;

    const types = new Set(workflows.types);
    // A time-skipping clock comes with a store in memory, which loses nothing.
    const quietRuns = mesh.clock.skippedMs === undefined ? new QuietRuns(mesh.clock) : undefined;
    const context: ActorContext = {
      ...shared,
      quarantine,
      terminations: new Terminations(mesh),
      quietRuns,
      heavyQueue: HeavyQueue.of(mesh.clock),
      isWaitingForStore: () => mesh.clock.elapsed() - this.storeFailedAt < STORE_FAILURE_MS,
      quarantineMark: quarantine.mark,
      codeId: workflows.runtime.code.id ?? '',
      hasFreeSlot: (queue, activity) => parts.eagerSlots.get(queue)?.welcomes(activity) === true,
      runtime: workflows.runtime,
      // Any node can fetch the code of a run that is pinned to a version.
      hasWorkflow: (run) => run.version !== undefined || types.has(run.workflowType) || types.has('default'),
      loadVersion: (version) => versions!.load(version),
      slots: parts.eagerSlots,
      spentAlarms: new SpentAlarms(),
      runLocalActivity: localActivityRunner(this.activityHost, plan.localActivitySlots),
      holdLocalStarts: loopWatch && ((effects) => loopWatch.holdLocalStarts(effects)),
    };
    const workflowTypes = types.has('default') ? [undefined] : workflows.types;
    this.actors = new ActorHost(context, {
      nodeId: this.id,
      maxCachedWorkflows: plan.maxCachedWorkflows,
      workflowTypes,
    });
    this.mender = quietRuns && new Mender(shared, quietRuns, () => this.actors!.ownedPartitions, this.hasMeshDuty);
    this.sweeper = new Sweeper(mesh, shared.sender, features, this.hasMeshDuty);
  }

  /** The activities that the node holds. */
  get jobs(): Iterable<Job> {
    return this.activityHost.running.all();
  }

  async start(): Promise<void> {
    const { metrics, mesh, plan, logger, eagerSlots } = this.parts;
    const { health, actors } = this;
    health.start();
    this.stopMetrics = metrics?.watch(
      mesh,
      plan.taskQueue,
      () => this.member.report(),
      () => this.queueWatch?.unserved ?? [],
      this.hasMeshDuty,
    );
    if (this.activities) eagerSlots.set(plan.taskQueue, this.activities);
    if (plan.activities.size > 0 || this.parts.pollers) this.activityHost.loopWatch?.prepare();
    // This is not awaited, so that a slow answer does not keep the node from its work. An activity worker's
    // login may be allowed to ask about little more than its tasks.
    logServerWarnings(mesh, actors ? this.logs() : [mesh.tasks.queue(plan.taskQueue)], logger).catch(
      mesh.failures.report('check the NATS servers'),
    );
    const shortenLease = (leaseMs: number): void => {
      this.activities?.shortenLease(leaseMs);
      this.activityHost.loopWatch?.shortenLease(leaseMs);
    };
    // A client that shares the mesh may have heard of a change since this node was made.
    shortenLease(mesh.settings.activityLeaseMs);
    this.stopFollowingSettings = followSettings(mesh, plan.taskQueue, logger, shortenLease);
    const auditReady = actors && mesh.store.inspector && this.createAuditStream();
    await this.member.join();
    const wasRemoved = await awaitRemoval(mesh, plan.taskQueue, this.storeRetry);
    // That wait can be long, and what began after a stop would never be stopped.
    if (this.isAbandoned) return;
    if (wasRemoved) await withRetries(this.storeRetry, () => provisionFor(mesh, plan, this.parts.features));
    if (wasRemoved && actors) await this.parts.converters.record();
    if (actors && plan.upgradesFormat && !this.isAbandoned) this.formatUpgrade = new FormatUpgrade(mesh, logger);
    await Promise.all([this.activities?.start(), this.actors?.start()]);
    if (actors) this.intakes = new Intakes(actors.context, actors.duty);
    if (actors && mesh.store.inspector) this.parts.serveApi?.(this.service);
    if (!this.isAbandoned)
      this.stopDiscovery = answerDiscovery(mesh, this.service, () => this.member.report(), this.id);
    if (actors && !this.isAbandoned) {
      const host = { context: actors.context, ownsFirstPartition: this.ownsFirstPartition };
      this.featureServices = this.parts.features.flatMap((feature) => feature.serve?.(host) ?? []);
    }
    if (actors && mesh.store.inspector) {
      const { ownsFirstPartition, hasMeshDuty } = this;
      this.queueWatch = new QueueWatch(
        { mesh, taskQueue: plan.taskQueue, logger, health, ownsFirstPartition, hasMeshDuty },
        mesh.store.inspector,
      );
    }
    await auditReady;
    await mesh.store.flush();
  }

  /** Hands its partitions over at once. Activities get `graceMs`, are then cancelled, and are waited for. */
  async stop(): Promise<void> {
    const { mesh } = this.parts;
    const { activityHost } = this;
    activityHost.isStopping = true;
    activityHost.throttleGate.refuseWaiting();
    this.sweeper?.stop();
    this.mender?.stop();
    const stopping = Promise.all([
      this.actors?.stop(),
      this.intakes?.stop(),
      this.service.stop(),
      this.activities?.stop(),
    ]);
    const stopTimer = mesh.clock.after(this.graceMs, () => {
      for (const job of activityHost.running.all()) job.stop('WORKER_SHUTDOWN');
    });
    await Promise.all([stopping, ...this.featureServices.map((service) => service.stop())]);
    stopTimer();
    this.abandon();
    await mesh.store.flush();
  }

  /** Lets go of all the messages and tasks that the node still holds, so that other nodes get them. */
  abandon(): void {
    this.isAbandoned = true;
    this.mender?.stop();
    this.formatUpgrade?.stop();
    for (const service of this.featureServices) void service.stop();
    this.stopMetrics?.();
    this.stopDiscovery?.();
    this.stopFollowingSettings?.();
    this.health.stop();
    this.queueWatch?.stop();
    this.member.leave();
    void this.service.stop();
    this.activities?.abandon();
    if (this.parts.isBeside) this.activities?.giveBackEagerTasks();
    this.actors?.held.close();
    this.activityHost.running.close();
    this.activityHost.loopWatch?.close();
    this.activityHost.sender.close();
  }

  /** Clients may not create streams. Work does not depend on this one, so a slow creation is not waited out. */
  private createAuditStream(): Promise<void> {
    const { audit, clock, failures } = this.parts.mesh;
    const report = failures.report('create the audit stream');
    return new Promise((resolve) => {
      const stopTimer = clock.after(AUDIT_STREAM_WAIT_MS, resolve);
      void audit.stream
        .ensure()
        .catch((error: unknown) => this.isAbandoned || report(error))
        .then(() => (stopTimer(), resolve()));
    });
  }

  private logs(): Log[] {
    const { mesh, plan, features } = this.parts;
    return logsOf(mesh, [plan.taskQueue], (taskQueue) => bucketsOf(features, taskQueue));
  }

  private createMember(versions: VersionCache | undefined): Member {
    const { mesh, plan, identity, logger, workflows } = this.parts;
    const { id, activityHost, storeRetry } = this;
    const roles: NodeRole[] = workflows ? ['workflows'] : [];
    if (this.activities) roles.push('activities');
    const place = { host: hostname(), pid: process.pid, taskQueues: [plan.taskQueue] };
    const format = plan.upgradesFormat ? FORMAT : mesh.format.current;
    return new Member({
      mesh,
      logger,
      storeRetry,
      versions,
      sandbox: this.parts.sandbox,
      record: { id, identity, roles, ...place, format, startedAtMs: mesh.clock.now() },
      throttleGate: activityHost.throttleGate,
      ownLimits: plan.limits,
      describe: () => ({
        state: activityHost.isStopping ? 'draining' : 'running',
        workflowTypes: workflows?.types.filter((type) => type !== SCHEDULE_WORKFLOW_TYPE) ?? [],
        activityTypes: this.parts.pollers?.types ?? [...plan.activities.keys()],
        partitions: this.actors?.ownedPartitions ?? [],
        slots: { used: this.activities?.slotsInUse ?? 0, total: plan.activitySlots },
        counts: { ...activityHost.counts, cachedWorkflows: this.actors?.actors.size ?? 0 },
        stalls: this.health.stalls,
        nowMs: Math.round(mesh.clock.now()),
        timeZone: (this.timeZone ??= Intl.DateTimeFormat().resolvedOptions().timeZone),
      }),
      drain: (graceMs = Math.max(plan.graceMs, DRAIN_GRACE_MS)) => {
        if (activityHost.isStopping) return this.graceMs;
        logger.info('Draining, as an operator has asked.');
        this.requestShutdown();
        return (this.graceMs = graceMs);
      },
      fail: (error) => {
        if (!this.failure) logger.error(`The node stops: ${error.message}`);
        this.failure = error;
        this.requestShutdown();
      },
    });
  }

  /**
   * The node's retry policy. It waits for the store without limit, whether that is down, full or refusing, unless the
   * node is stopping.
   */
  private waitForStore(error: unknown, failures: number, call: RetriedCall | undefined): Promise<void> {
    const { mesh, logger } = this.parts;
    this.health.onRetried(error, call);
    this.storeFailedAt = mesh.clock.elapsed();
    const mayPass = error instanceof StoreError;
    if (!mayPass || this.isAbandoned || (this.activityHost.isStopping && failures >= TRIES_WHILE_STOPPING)) throw error;
    if (failures > 3 && mesh.clock.elapsed() - this.complainedAt > COMPLAIN_EVERY_MS) {
      this.complainedAt = mesh.clock.elapsed();
      logger.warn(`Waiting for NATS: ${messageOf(error)}`);
    }
    return delay(mesh.clock, backoffMs(failures));
  }
}
