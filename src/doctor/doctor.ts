import { ValueError } from '../base/errors';
import { knownOptions } from '../base/option-checks';
import { inParallel } from '../base/parallel';
import { show } from '../base/show';
import { CODE_BUCKET } from '../quorum/deployments';
import { nameOf, rollCall } from '../quorum/nodes';
import type { KnownNode } from '../quorum/records';
import type { Backend } from '../storage/backend';
import { clockLead } from '../storage/server-facts';
import { Mesh } from '../storage/mesh';
import { retryStoreFor } from '../storage/retries';
import { DEFAULT_SETTINGS, MESH_BUCKET } from '../storage/settings';
import type { AppendLog, Inspector, Log } from '../storage/store';
import { checkMonitors, checkMonitorUrls } from './monitors';
import { checkNodes } from './nodes';
import { describeUnserved, findQueues, isServed, MAX_QUEUES, servicesOf, withWork } from './queues';
import { CHECKS, type DoctorCheck, type DoctorReport, Notes } from './report';
import { checkRuns } from './runs';
import { checkScheduler } from './scheduler';
import { checkClocks } from './server-rules';
import { checkServers, type ServerFacts, serversOf } from './servers';
import { checkWrites, type FeatureBuckets, logsOf, readStreams, withoutLimits } from './streams';

/** The options of `client.doctor()`. */
export interface DoctorOptions {
  /** The URLs of the servers' monitoring ports, such as `http://nats-1:8222`. Only they show sync and disk use. */
  monitors?: string[];
  /** How many workflows' records to read in search of paused and overdue runs. 50,000 by default. */
  maxWorkflows?: number;
}

const checkOptions = knownOptions('doctor()', ['monitors', 'maxWorkflows']);

const ROLL_CALL_MS = 2_000;
const PROBES_AT_ONCE = 32;
const OF_A_NAMESPACE: DoctorCheck[] = CHECKS.filter((check) => !['versions', 'sync', 'limits'].includes(check));

/** Checks a namespace and its servers. It creates no stream, so that it fixes no settings of a new namespace. */
export async function examine(
  backend: Backend,
  namespace: string,
  featureBuckets: FeatureBuckets,
  options: DoctorOptions,
  featureChecks: readonly ((notes: Notes, mesh: Mesh) => Promise<void>)[] = [],
  featureLogs: (mesh: Mesh) => AppendLog[] = () => [],
): Promise<DoctorReport> {
  checkOptions(options);
  const { monitors = [], maxWorkflows = 50_000 } = options;
  checkMonitorUrls(monitors);
  if (!Number.isInteger(maxWorkflows) || maxWorkflows < 0)
    throw new ValueError(`maxWorkflows must be a whole number from 0 up, but is ${show(maxWorkflows)}.`);

  const notes = new Notes();
  const store = await backend.open(namespace);
  const { inspector } = store;
  if (!inspector) {
    notes.skip(CHECKS, 'This environment runs in memory, with no NATS server.');
    return notes.toReport();
  }

  let streams = await readStreams<Log | AppendLog>(notes, backend.clock, inspector, [store.bucket(MESH_BUCKET)]);
  const mesh = streams.size > 0 ? await notes.attempt(OF_A_NAMESPACE, () => Mesh.open(backend, namespace)) : undefined;
  const taskQueues = new Set<string>();
  const logs: Log[] = [];
  const appendLogs = new Set<Log | AppendLog>(mesh ? [mesh.audit.stream, ...featureLogs(mesh)] : []);
  if (mesh) {
    const ofQueues: DoctorCheck[] = ['streams', 'limits', 'scheduler', 'queues'];
    await notes.attempt(ofQueues, () => findQueues(mesh, taskQueues));
    if (taskQueues.size >= MAX_QUEUES) notes.skip(ofQueues, `Only ${MAX_QUEUES} task queues were looked at.`);
    logs.push(...logsOf(mesh, [...taskQueues], featureBuckets), store.bucket(CODE_BUCKET));
    streams = await readStreams(notes, mesh.clock, inspector, [...logs, ...appendLogs]);
  } else notes.skip(OF_A_NAMESPACE, `The namespace "${namespace}" has not been used yet, or cannot be read.`);

  const facts = [...streams].map(([log, stream]) => (appendLogs.has(log) ? withoutLimits(stream) : stream));
  const servers = serversOf(inspector, facts);
  await checkMonitors(notes, monitors, servers);
  const partitions = mesh ? await mostPartitions(notes, mesh, taskQueues) : DEFAULT_SETTINGS.partitions;
  await checkServers(notes, inspector, servers, facts, partitions);
  if (facts.some(({ replicas }) => replicas > servers.versions.size)) {
    const reason = 'A server that leads no stream was not seen. Name its monitoring port with --monitor.';
    notes.skip(['versions', 'clocks'], reason);
  }
  if (mesh) {
    await checkWork(notes, mesh, inspector, {
      logs: new Set(logs.filter((log) => streams.has(log))),
      servers,
      taskQueues,
    });
    await notes.attempt(['runs'], () => checkRuns(notes, mesh, maxWorkflows, (bucket) => streams.has(bucket)));
    for (const check of featureChecks) await check(notes, mesh);
    if (notes.isSkipped('replicas')) notes.skip(['runs', 'scheduler'], 'Some streams could not be read.');
  }
  checkClocks(notes, servers.clocks);
  return notes.toReport();
}

/** A task queue may have grown beyond the namespace's setting, and its inbox needs a consumer for each partition. */
async function mostPartitions(notes: Notes, mesh: Mesh, taskQueues: Set<string>): Promise<number> {
  const stored = await notes.attempt(['limits'], () =>
    inParallel([...taskQueues], PROBES_AT_ONCE, (taskQueue) => mesh.partitions.read(taskQueue)),
  );
  return Math.max(mesh.settings.partitions, ...(stored ?? []).map(({ count }) => count));
}

async function checkWork(
  notes: Notes,
  mesh: Mesh,
  inspector: Inspector,
  known: { logs: Set<Log>; servers: ServerFacts; taskQueues: Set<string> },
): Promise<void> {
  const { logs, servers, taskQueues } = known;
  const nodes = await notes.attempt(['nodes', 'clocks', 'time-zones', 'queues'], () => callNodes(mesh, servers));
  if (nodes) {
    checkNodes(notes, nodes);
    const nodeless = servicesOf(taskQueues).filter((service) => !isServed(service, nodes));
    const unserved = await withWork(mesh, inspector, nodeless, (error) => notes.skip(['queues'], error.message));
    for (const queue of unserved) notes.fault('queues', ...describeUnserved(queue));
  }

  const disabled = await checkWrites(notes, mesh, inspector, [...logs]);
  await inParallel([...taskQueues], PROBES_AT_ONCE, async (taskQueue) => {
    const inbox = mesh.inboxes.queue(taskQueue);
    if (disabled.has(inbox)) notes.skip(['scheduler'], `The inbox of task queue "${taskQueue}" is disabled.`);
    else if (logs.has(inbox)) await notes.attempt(['scheduler'], () => checkScheduler(notes, mesh, taskQueue));
  });
}

/** Also adds the nodes' clocks to `servers`. */
async function callNodes(mesh: Mesh, { clocks }: ServerFacts): Promise<KnownNode[]> {
  const { clock } = mesh;
  const askedAtMs = clock.now();
  const nodes = await rollCall({ mesh, storeRetry: retryStoreFor(clock, ROLL_CALL_MS) }, ROLL_CALL_MS);
  for (const node of nodes) {
    if (node.state !== 'silent' && node.nowMs !== undefined)
      clocks.push([`the node ${nameOf(node)}`, clockLead(node.nowMs, askedAtMs, clock.now())]);
  }
  return nodes;
}
