import type { Cancel } from '../../base/clock';
import type { Logger } from '../../base/logger';
import type { Service } from '../../doctor/queues';
import type { RecordMetric } from '../../model/metric-meter';
import { STALL_CAUSES } from '../../model/stalls';
import type { SentReport } from '../../quorum/records';
import type { Mesh } from '../../storage/mesh';
import type { NodeObserver } from '../observer';
import { BacklogReader, type Reach, type Reading } from './backlog';
import { CustomMetrics } from './custom-metrics';
import { createInstruments, type GaugeName, type Instruments } from './instruments';
import { LabelValues, safeLabel } from './labels';
import { type QueueLabels, Recorder, type TypeLabels } from './recorder';

const MAX_TYPES = 200;
const MAX_QUEUES = 250;
const LIMITS = ['pause', 'delay', 'rate', 'concurrency'] as const;

interface Watched {
  mesh: Mesh;
  taskQueue: string;
  labels: QueueLabels;
  backlog: BacklogReader;
  report(): SentReport;
  unserved(): Service[];
  hasMeshDuty(): boolean;
}

/** The metrics of all the workers of a process. Making it loads prom-client. */
export class Metrics {
  private readonly instruments: Instruments;
  private readonly nodes = new Set<Watched>();
  private readonly namespaces = new LabelValues(MAX_QUEUES);
  private readonly taskQueues = new LabelValues(MAX_QUEUES);
  private readonly types: TypeLabels = {
    activityTypes: new LabelValues(MAX_TYPES),
    workflowTypes: new LabelValues(MAX_TYPES),
  };
  private scraping: Promise<string> | undefined;

  /** Takes the values of users' own metrics. */
  readonly record: RecordMetric;

  constructor(tags: Record<string, string>, logger: Logger) {
    this.instruments = createInstruments(tags);
    const custom = new CustomMetrics(this.instruments.registry, logger);
    this.record = (sample) => custom.record(sample);
  }

  observerFor(mesh: Mesh, taskQueue: string): NodeObserver {
    return new Recorder(this.instruments, this.labelsOf(mesh, taskQueue), this.types);
  }

  /** Adds a running node's gauges to every scrape, until cancelled. */
  watch(
    mesh: Mesh,
    taskQueue: string,
    report: () => SentReport,
    unserved: () => Service[],
    hasMeshDuty: () => boolean,
  ): Cancel {
    const labels = this.labelsOf(mesh, taskQueue);
    const node = {
      mesh,
      taskQueue,
      labels,
      report,
      unserved,
      hasMeshDuty,
      backlog: new BacklogReader(mesh, taskQueue, unserved),
    };
    const stopCounting = mesh.store.onReconnect(() => this.instruments.counters.nats_reconnects_total.inc(labels));
    this.nodes.add(node);
    return () => {
      stopCounting();
      this.nodes.delete(node);
    };
  }

  /** Scrapes that overlap share one answer, since each sets the gauges afresh. */
  scrape(): Promise<string> {
    return (this.scraping ??= this.collect().finally(() => (this.scraping = undefined)));
  }

  private async collect(): Promise<string> {
    const nodes = [...this.nodes];
    const readings = await Promise.all(nodes.map((node) => node.backlog.take(reachOf(node))));
    for (const gauge of Object.values(this.instruments.gauges)) gauge.reset();
    const counted = new Set<string>();
    for (const [index, node] of nodes.entries()) {
      this.setOwnGauges(node);
      this.setSharedGauges(node.mesh, readings[index], counted);
    }
    this.setStallGauges(nodes);
    return this.instruments.registry.metrics();
  }

  /** Every 0 is set before any 1, since workers of one process may share their labels. */
  private setStallGauges(nodes: Watched[]): void {
    const { stalled, unserved } = this.instruments.gauges;
    for (const { labels, report } of nodes) {
      for (const cause of STALL_CAUSES) stalled.set({ ...labels, cause }, 0);
      for (const role of report().roles) unserved.set({ ...labels, role }, 0);
    }
    for (const node of nodes) {
      for (const { cause } of node.report().stalls ?? []) stalled.set({ ...node.labels, cause }, 1);
      for (const { taskQueue, role } of node.unserved())
        unserved.set({ ...this.labelsOf(node.mesh, taskQueue), role }, 1);
    }
  }

  private setOwnGauges({ mesh, taskQueue, labels, report }: Watched): void {
    const { gauges } = this.instruments;
    const { roles, slots, partitions, counts, throttles } = report();
    const add = (name: GaugeName, value: number): void => gauges[name].inc(labels, value);
    gauges.nats_connected.set(labels, Number(mesh.store.isConnected));
    if (roles.includes('activities')) {
      add('activity_slots', slots.total);
      add('activity_slots_used', slots.used);
      for (const limit of LIMITS)
        gauges.throttles.set({ ...labels, limit }, throttles.filter((throttle) => throttle[limit]).length);
    }
    if (roles.includes('workflows')) {
      add('cached_workflows', counts.cachedWorkflows);
      add('partitions_owned', partitions.length);
      gauges.partitions.set(labels, mesh.partitions.countOf(taskQueue));
    }
  }

  /**
   * Two workers of a process may read the same queue, which must be counted once. Two queues may share the overflow
   * label, and must then be added up.
   */
  private setSharedGauges(mesh: Mesh, readings: Reading[], counted: Set<string>): void {
    for (const [gauge, taskQueue, value, fairnessKey] of readings) {
      const key = JSON.stringify([gauge, mesh.namespace, taskQueue, fairnessKey]);
      const labels = {
        ...this.labelsOf(mesh, taskQueue),
        ...(fairnessKey && { fairness_key: safeLabel(fairnessKey) }),
      };
      if (!counted.has(key)) this.instruments.gauges[gauge].inc(labels, value);
      counted.add(key);
    }
  }

  private labelsOf(mesh: Mesh, taskQueue: string): QueueLabels {
    return { mesh_namespace: this.namespaces.of(mesh.namespace), task_queue: this.taskQueues.of(taskQueue) };
  }
}

/** One node reports on the whole namespace, so that a queue with no node is seen too. */
function reachOf({ report, hasMeshDuty }: Watched): Reach {
  if (hasMeshDuty()) return 'mesh';
  const { roles, partitions } = report();
  if (partitions.includes(0)) return 'queue';
  return roles.includes('workflows') ? 'inbox' : 'tasks';
}
