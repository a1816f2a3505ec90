import type { Cancel, Clock, Random } from '../base/clock';
import type { Environment, FeatureRules } from '../engine/draft';
import type { Task, TaskId } from '../engine/task';
import { AuditLog } from './audit/audit-log';
import type { Backend } from './backend';
import { Channels, type ProbeAnswer } from './channels';
import { Control } from './control';
import { DeadLetters } from './dead-letters';
import { Failures } from './failures';
import { FormatGuard } from './format-guard';
import { Inboxes } from './inboxes';
import { type NamespaceHistory, openNamespace } from './known-namespace';
import { queueToken, startKey, workBucket } from './names';
import { Partitions } from './partitions';
import { PausedRuns } from './paused-runs';
import { signalQueue, startQueue } from './public-queues';
import { Blobs, encode } from './records';
import { Removals } from './removals';
import { throughOutage } from './retries';
import { Runs, stateBucket } from './runs';
import { agreeOnSettings, MESH_BUCKET, type Settings } from './settings';
import type { Lane, Queue, Store } from './store';
import { TaskQueues } from './task-queues';
import { Tasks } from './tasks';
import { WaitingTasks } from './waiting-tasks';

const WATCHED_SETTINGS = ['retentionMs', 'activityLeaseMs', 'hasTriggers'] as const;
const PROBE_TIMEOUT_MS = 750;
const QUICK_PROBES_MS = [PROBE_TIMEOUT_MS, 500];
const PATIENT_PROBES_MS = [PROBE_TIMEOUT_MS, PROBE_TIMEOUT_MS, 500, 500];

/** A mesh shares this with its views, so that all of them follow a change. */
interface LiveSettings {
  current: Settings;
  readonly listeners: Set<(before: Settings) => void>;
}

/** One namespace, in the engine's terms. Everything above `storage/` goes through it. */
export class Mesh {
  readonly blobs: Blobs;
  readonly runs: Runs;
  readonly partitions: Partitions;
  readonly inboxes: Inboxes;
  readonly tasks: Tasks;
  readonly queues: TaskQueues;
  readonly removals: Removals;
  readonly waiting: WaitingTasks = new WaitingTasks(this);
  readonly deadLetters: DeadLetters;
  readonly audit: AuditLog;
  readonly pausedRuns: PausedRuns;
  readonly channels: Channels;
  readonly control: Control;
  readonly format: FormatGuard;
  /** Holds what is published to `jetmesh.<namespace>.start.<task queue>`. */
  readonly starts: Queue;
  /** Holds what is published to `jetmesh.<namespace>.signal`. */
  readonly signals: Queue;

  static async open(
    backend: Backend,
    namespace: string,
    wanted: Partial<Settings> = {},
    history?: NamespaceHistory,
  ): Promise<Mesh> {
    const store = await backend.open(namespace);
    const settings = await throughOutage(backend.clock, () => openNamespace(store, backend.clock, wanted, history));
    return Mesh.withSettings(store, backend, settings);
  }

  static withSettings(store: Store, { clock, random }: Backend, settings: Settings): Mesh {
    return new Mesh(store, clock, random, { current: settings, listeners: new Set() });
  }

  private constructor(
    readonly store: Store,
    readonly clock: Clock,
    readonly random: Random,
    private readonly live: LiveSettings,
    readonly failures: Failures = new Failures(),
    format?: FormatGuard,
    partitions?: Partitions,
  ) {
    const settings = live.current;
    this.format = format ?? new FormatGuard(store, clock, settings);
    this.format.onRead ??= (stored) => this.follow(stored);
    const blobs = (this.blobs = new Blobs(store, random));
    this.runs = new Runs(
      { store, blobs, clock, random, failures: this.failures, format: this.format },
      settings.shards,
    );
    this.partitions = partitions ?? new Partitions(store, clock, this.failures, settings);
    this.inboxes = new Inboxes(store, blobs, this.partitions, clock, this.format);
    this.tasks = new Tasks(store, blobs, () => live.current.activityLeaseMs, this.waiting, this.format);
    this.queues = new TaskQueues(store, clock, this.failures, this.tasks);
    this.removals = new Removals(store);
    this.deadLetters = new DeadLetters(store, blobs);
    this.audit = new AuditLog(store, clock);
    this.pausedRuns = new PausedRuns(store);
    this.channels = new Channels(store.bus, blobs.inlineBytes);
    this.control = new Control(
      store,
      this.failures.report('confirm the throttles and active versions, so the last known ones stay in force'),
    );
    this.starts = startQueue(store);
    this.signals = signalQueue(store);
  }

  get settings(): Settings {
    return this.live.current;
  }

  get namespace(): string {
    return this.store.namespace;
  }

  /** What the engine's rules are told of the world, as of now. */
  environment(features: readonly FeatureRules[]): Environment {
    return {
      nowMs: this.clock.now(),
      random: this.random,
      retentionMs: this.settings.retentionMs,
      publishesClosedRuns: this.settings.closedRuns !== undefined,
      format: this.format.current,
      routes: this.control.orders.routes,
      features,
    };
  }

  async refreshSettings(): Promise<void> {
    this.follow(await agreeOnSettings(this.store, {}));
  }

  /** Takes on settings that have been read or written. */
  follow(settings: Settings): void {
    const before = this.settings;
    // The record of a namespace that is being restored has no settings.
    if (!(settings.retentionMs > 0 && settings.activityLeaseMs > 0)) return;
    this.live.current = settings;
    if (WATCHED_SETTINGS.every((name) => before[name] === settings[name])) return;
    for (const listener of this.live.listeners) listener(before);
  }

  /** Calls back after the retention or the lease has changed, or the first trigger is made. */
  onSettingsChange(listener: (before: Settings) => void): Cancel {
    this.live.listeners.add(listener);
    return () => void this.live.listeners.delete(listener);
  }

  /** Writes a small record, to find out whether the store has room. */
  async probeRoom(): Promise<void> {
    await this.store.bucket(MESH_BUCKET).write('probe', encode({}));
  }

  /** The same mesh, reached through another view of its store. */
  through(store: Store): Mesh {
    return new Mesh(store, this.clock, this.random, this.live, this.failures, this.format, this.partitions);
  }

  /**
   * What the node that has an attempt says of it. Undefined if no node answers. The question is repeated, since the
   * lease thread of a node whose event loop has only just blocked needs a moment to connect. If a lease `hasLapsed`, the
   * thread has had that moment.
   */
  async probe(
    taskQueue: string,
    { runId, seq }: TaskId,
    attempt: number,
    hasLapsed: boolean,
  ): Promise<ProbeAnswer | undefined> {
    const channel = this.channels.activityProbe(taskQueue);
    for (const timeoutMs of hasLapsed ? QUICK_PROBES_MS : PATIENT_PROBES_MS) {
      const answer = await channel.ask({ runId, seq, attempt }, timeoutMs);
      if (answer !== 'timeout') return typeof answer === 'object' ? answer : undefined;
    }
    return undefined;
  }

  /** Whether a node says that the task may have reached it, unread, while its event loop was blocked. */
  async mayBeUnread(taskQueue: string, { runId, seq, scheduledAtMs }: Task): Promise<boolean> {
    const channel = this.channels.unreadTasks(taskQueue);
    return typeof (await channel.ask({ runId, seq, scheduledAtMs }, PROBE_TIMEOUT_MS)) === 'object';
  }

  startLane(taskQueue: string): Lane {
    return { name: `start_${queueToken(taskQueue)}`, pattern: startKey(taskQueue), leaseMs: 5_000 };
  }

  /** Creates all that a task queue needs, so that those who may not create streams can use it. */
  async provision(taskQueue: string, featureBuckets: string[]): Promise<void> {
    const shards = Array.from({ length: this.settings.shards }, (_, shard) => stateBucket(shard));
    await Promise.all([
      ...[...shards, workBucket(taskQueue), ...featureBuckets].map((name) => this.store.bucket(name).ensure()),
      this.starts.ensure(),
      this.deadLetters.ensure(),
      this.inboxes.queue(taskQueue).ensure(),
      this.tasks.queue(taskQueue).ensure(),
      this.queues.register(taskQueue),
    ]);
  }

  taskQueues(): AsyncGenerator<string> {
    return this.queues.names();
  }
}
