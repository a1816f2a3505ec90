import type * as Prom from 'prom-client';

const QUEUE = ['mesh_namespace', 'task_queue'];
const QUICK_SECONDS = [0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10];
const SECONDS = [0.005, 0.025, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60, 300, 1_800, 3_600];
const LONG_SECONDS = [0.025, 0.1, 0.5, 1, 5, 30, 60, 300, 1_800, 3_600, 21_600, 86_400, 604_800];

/**
 * The metrics by name, without the prefix `jetmesh_`. Each has its help text, and then any labels beyond the namespace
 * and the task queue.
 */
const COUNTERS = {
  activity_attempts_total: ['Attempts that have ended, by outcome.', 'activity_type', 'outcome'],
  activity_retries_total: ['Attempts begun after the first.', 'activity_type'],
  workflows_started_total: ['Runs started.', 'workflow_type'],
  workflows_closed_total: ['Runs closed, by status.', 'workflow_type', 'status'],
  workflow_pauses_total: ['Turns that ended in a bug, and left their run paused.', 'workflow_type'],
  repairs_total: ['Work that NATS had lost or left overdue, and that this node started again.', 'problem'],
  scheduler_misses_total: ['Checks that found the scheduler of NATS stopped.'],
  stream_losses_total: ['Inbox and task streams, of any task queue, that this node found purged or deleted.'],
  trigger_failures_total: ['Times that a trigger tried to go on, and could not.', 'trigger'],
  commits_total: ['Turns committed.'],
  commit_conflicts_total: ['Commits that another writer came before, and that were tried again.'],
  cache_misses_total: ['Times that a workflow was not in memory, and was read from NATS.'],
  nats_errors_total: ['Calls to NATS that failed, each try counted.', 'code'],
  event_loop_blocks_total: ['Times that the event loop was blocked for a second or more.', 'activity_type'],
  event_loop_blocked_seconds_total: ['How long those blocks lasted.', 'activity_type'],
  nats_reconnects_total: ['Times that the connection to NATS was made again.'],
} as const;

const HISTOGRAMS = {
  activity_schedule_to_start_seconds: [SECONDS, 'How long attempts waited for a slot. Not for local activities.'],
  activity_duration_seconds: [SECONDS, 'How long attempts ran.', 'activity_type'],
  workflow_duration_seconds: [LONG_SECONDS, 'The time from the start of a run to its close.', 'workflow_type'],
  turn_duration_seconds: [QUICK_SECONDS, 'The time to load a run, run its code and commit.'],
} as const;

const GAUGES = {
  activity_slots: ['Activities that this node may run at once.'],
  activity_slots_used: ['Slots of this node that are taken.'],
  cached_workflows: ['Workflows in the memory of this node.'],
  partitions: ['Partitions that the task queue has. Take the max over nodes.'],
  partitions_owned: ['Partitions that this node owns.'],
  throttles: ['Throttles that this node obeys, by their limit.', 'limit'],
  nats_connected: ['1 while this node is connected to NATS.'],
  stalled: ['1 while this node cannot do some of its work, by cause.', 'cause'],
  unserved: ['1 while work waits in the task queue, and no node has the role. Take the max over nodes.', 'role'],
  activity_backlog: ['Tasks that wait for a slot or a throttle. Take the max over nodes.'],
  activity_key_backlog: ['The same for the ten fairness keys with the most. Take the max over nodes.', 'fairness_key'],
  activities_in_flight: ['Tasks that are running, or wait for a retry or a client. Take the max over nodes.'],
  activities_retrying: ['Activities that have failed, and are still being tried. Take the max over nodes.'],
  workflow_backlog: ['Starts, signals, results and fired timers not yet done with. Take the max over nodes.'],
  paused_runs: ['Runs that wait for corrected code. Take the max over nodes.'],
  dead_letters: ['Dead letters that are stored. Take the max over nodes.'],
} as const;

export type GaugeName = keyof typeof GAUGES;

export interface Instruments {
  registry: Prom.Registry;
  counters: Record<keyof typeof COUNTERS, Prom.Counter>;
  histograms: Record<keyof typeof HISTOGRAMS, Prom.Histogram>;
  gauges: Record<GaugeName, Prom.Gauge>;
}

type Config = Pick<Prom.CounterConfiguration<string>, 'name' | 'help' | 'labelNames' | 'registers'>;

export function createInstruments(tags: Record<string, string>): Instruments {
  const { collectDefaultMetrics, Counter, Gauge, Histogram, Registry } = require('prom-client') as typeof Prom;
  const registry = new Registry();
  registry.setDefaultLabels(tags);
  collectDefaultMetrics({ register: registry });
  const config = (name: string, [help, ...labels]: readonly string[]): Config => ({
    name: `jetmesh_${name}`,
    help,
    labelNames: [...QUEUE, ...labels],
    registers: [registry],
  });
  return {
    registry,
    counters: mapValues(COUNTERS, (name, spec) => new Counter(config(name, spec))),
    histograms: mapValues(
      HISTOGRAMS,
      (name, [buckets, ...spec]) => new Histogram({ ...config(name, spec), buckets: [...buckets] }),
    ),
    gauges: mapValues(GAUGES, (name, spec) => new Gauge(config(name, spec))),
  };
}

function mapValues<T extends object, R>(table: T, map: (name: string, spec: T[keyof T]) => R): Record<keyof T, R> {
  return Object.fromEntries(Object.entries(table).map(([name, spec]) => [name, map(name, spec)])) as Record<keyof T, R>;
}
