import { inParallel } from '../base/parallel';
import { openRun } from '../engine/head';
import type { KnownNode } from '../quorum/records';
import type { NodeRole } from '../quorum/types';
import type { InboxMessage } from '../storage/inboxes';
import type { Mesh } from '../storage/mesh';
import { startKey, taskQueueOfStartKey } from '../storage/names';
import type { StreamFacts } from '../storage/server-facts';
import { type Inspector, StoreError } from '../storage/store';
import { counted } from './report';

export const MAX_QUEUES = 200;
const QUEUES_AT_ONCE = 4;
const MAX_INPUTS_EXAMINED = 20;

/** A task queue, and one of the two kinds of node that it needs. */
export interface Service {
  taskQueue: string;
  role: NodeRole;
}

export interface UnservedQueue extends Service {
  waiting: number;
}

/** Adds the namespace's task queues to `names`, up to `MAX_QUEUES`. */
export async function findQueues(mesh: Mesh, names: Set<string>): Promise<void> {
  for await (const name of allQueues(mesh)) if (names.add(name).size >= MAX_QUEUES) return;
}

/**
 * Every task queue, some of them twice. A queue that is only named by messages on the start subject has no record, since
 * no jetmesh process has seen it.
 */
export async function* allQueues(mesh: Mesh): AsyncGenerator<string> {
  yield* mesh.taskQueues();
  for (const key of Object.keys((await mesh.store.inspector?.stream(mesh.starts, '>'))?.keys ?? {})) {
    const name = taskQueueOfStartKey(key);
    if (name !== undefined) yield name;
  }
}

export function servicesOf(taskQueues: Iterable<string>): Service[] {
  return [...taskQueues].flatMap((taskQueue): Service[] => [
    { taskQueue, role: 'workflows' },
    { taskQueue, role: 'activities' },
  ]);
}

export function isServed({ taskQueue, role }: Service, nodes: KnownNode[]): boolean {
  return nodes.some(
    (node) => node.state === 'running' && node.taskQueues.includes(taskQueue) && node.roles.includes(role),
  );
}

/**
 * Of services that have no node, those that have work. A stream that cannot be read, as in an election, goes to
 * `onUnread` and counts as empty, so that it hides no work in another.
 */
export async function withWork(
  mesh: Mesh,
  inspector: Inspector,
  services: Service[],
  onUnread: (error: StoreError, service: Service) => void,
): Promise<UnservedQueue[]> {
  const counts = await inParallel(services, QUEUES_AT_ONCE, async (service) => {
    const orNone = (error: unknown): number => {
      if (!(error instanceof StoreError)) throw error;
      onUnread(error, service);
      return 0;
    };
    const counters = service.role === 'activities' ? [countTasks] : [countStarts, countInputs];
    const parts = await Promise.all(counters.map((count) => count(mesh, inspector, service.taskQueue).catch(orNone)));
    return { ...service, waiting: parts.reduce((sum, part) => sum + part) };
  });
  return counts.filter(({ waiting }) => waiting > 0);
}

export function describeUnserved({ taskQueue, role, waiting }: UnservedQueue): [message: string, remedy: string] {
  const work = counted(waiting, role === 'workflows' ? 'workflow input' : 'activity task');
  return [
    `Task queue "${taskQueue}" has ${work} waiting, and no node that runs ${role}.`,
    "Start such a node on that queue, or check the queue's name where the work is sent.",
  ];
}

async function countTasks(mesh: Mesh, inspector: Inspector, taskQueue: string): Promise<number> {
  // Tasks may be too many to list. A message whose key is a single token is no task.
  const stream = await inspector.stream(mesh.tasks.queue(taskQueue), '*');
  return (stream?.messages ?? 0) - countKeys(stream);
}

async function countStarts(mesh: Mesh, inspector: Inspector, taskQueue: string): Promise<number> {
  return countKeys(await inspector.stream(mesh.starts, startKey(taskQueue)));
}

async function countInputs(mesh: Mesh, inspector: Inspector, taskQueue: string): Promise<number> {
  const inputs = countKeys(await inspector.stream(mesh.inboxes.queue(taskQueue), 'in.*'));
  return inputs > MAX_INPUTS_EXAMINED || (inputs > 0 && (await namesOpenRun(mesh, taskQueue))) ? inputs : 0;
}

function countKeys(stream: StreamFacts | undefined): number {
  return Object.values(stream?.keys ?? {}).reduce((sum, count) => sum + count, 0);
}

/** Only an owner takes messages out of an inbox, so those of runs that were terminated with no node stay there. */
async function namesOpenRun(mesh: Mesh, taskQueue: string): Promise<boolean> {
  for (const { value } of await mesh.inboxes.queue(taskQueue).scan('in.*', 0, MAX_INPUTS_EXAMINED)) {
    try {
      const { input } = await mesh.blobs.open<InboxMessage>(value, 'The input');
      const { head } = await mesh.runs.load(input.workflowId);
      if (openRun(head) || (input.kind === 'start' && !head.run)) return true;
    } catch (error) {
      if (error instanceof StoreError) throw error;
      // What is damaged needs an owner too, to become a dead letter.
      return true;
    }
  }
  return false;
}
