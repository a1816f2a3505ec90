import type { ErasureScope } from '../../../access/erasure-scope';
import { messageId, originOf } from '../../../access/public-messages';
import type { Task } from '../../../engine/task';
import { unlessDamaged } from '../../../node/driver/chain';
import { decodeText } from '../../../payload/text';
import type { StoredDeadLetter } from '../../../storage/dead-letters';
import type { InboxMessage } from '../../../storage/inboxes';
import { blobOf, decodeHint } from '../../../storage/records';
import type { QueuedTask } from '../../../storage/tasks';

// Erases the messages that wait in queues, and those that have become dead letters. Their keys do not tell whose they
// are, so each is read. A blob goes before the message that points to it, so that an interruption leaves no orphan.

export async function eraseMessages(scope: ErasureScope): Promise<void> {
  const { mesh } = scope;
  const taskQueues = await scope.ask(async () => {
    const names = new Set<string>();
    for await (const name of mesh.taskQueues()) names.add(name);
    return names;
  });
  for (const { runs } of scope.ids.values())
    for (const run of runs.values()) for (const name of run.taskQueues) taskQueues.add(name);

  // In the order in which a message moves, so that one which does is seen in the later place.
  await eraseStarts(scope);
  await eraseSignals(scope);
  for (const taskQueue of taskQueues) await eraseTasks(scope, taskQueue);
  for (const taskQueue of taskQueues) await eraseInputs(scope, taskQueue);
  await eraseDeadLetters(scope);
}

async function eraseStarts(scope: ErasureScope): Promise<void> {
  const { starts } = scope.mesh;
  // A message that names no workflow id is known by its receipt.
  const taken = new Set([...scope.ids.values()].flatMap(({ requestIds }) => [...requestIds]));
  for await (const entry of scope.scan('starts', starts, '>')) {
    const workflowId = workflowIdIn(entry.value);
    if (workflowId === undefined ? taken.has(messageId('start', originOf(entry))) : scope.covers(workflowId))
      await scope.remove('messages', () => starts.remove(entry.revision));
  }
}

async function eraseSignals(scope: ErasureScope): Promise<void> {
  const { signals } = scope.mesh;
  for await (const { value, revision } of scope.scan('signals', signals, '>'))
    if (scope.covers(workflowIdIn(value))) await scope.remove('messages', () => signals.remove(revision));
}

/** This also finds the tasks of dead letters that are being tried again, which have run ids of their own. */
async function eraseTasks(scope: ErasureScope, taskQueue: string): Promise<void> {
  const { tasks, channels } = scope.mesh;
  const queue = tasks.queue(taskQueue);
  for await (const { key, value, revision } of scope.scan(`tasks ${taskQueue}`, queue, '>')) {
    const task = decodeHint<QueuedTask>(value);
    if (!coversTask(scope, task)) continue;
    await scope.remove('messages', async () => {
      channels.workers(taskQueue).tell({ kind: 'stop', runId: task.runId, reason: 'NOT_FOUND' });
      await tasks.removeRecords(taskQueue, task.runId, task.seq);
      await queue.purge(key, revision);
    });
  }
}

async function eraseInputs(scope: ErasureScope, taskQueue: string): Promise<void> {
  const queue = scope.mesh.inboxes.queue(taskQueue);
  for await (const { value, revision } of scope.scan(`inbox ${taskQueue}`, queue, 'in.>')) {
    if (!(await coversInput(scope, value))) continue;
    await scope.remove('messages', () => removeBlobOf(scope, value).then(() => queue.remove(revision)));
  }
}

async function eraseDeadLetters(scope: ErasureScope): Promise<void> {
  const { deadLetters, blobs } = scope.mesh;
  for await (const { key, value } of scope.scan('dead', deadLetters.bucket, 'letter.*.*')) {
    const letter = await unlessDamaged(scope.ask(() => blobs.open<StoredDeadLetter>(value, `The record ${key}`)));
    if (!letter || !(await coversLetter(scope, letter))) continue;
    await scope.remove('deadLetters', async () => {
      if (letter.kind === 'input') await removeBlobOf(scope, letter.body);
      await deadLetters.remove(key.slice('letter.'.length));
    });
  }
}

function coversLetter(scope: ErasureScope, letter: StoredDeadLetter): boolean | Promise<boolean> {
  switch (letter.kind) {
    case 'activity':
      return coversTask(scope, letter.task);
    case 'workflow':
      return scope.covers(letter.workflowId, letter.runId);
    case 'start':
    case 'signal':
      return scope.covers(workflowIdIn(letter.body));
    case 'task':
      return coversTask(scope, decodeHint<Task>(letter.body));
    case 'input':
      return scope.covers(letter.workflowId) || coversInput(scope, letter.body);
    default:
      return scope.covers(letter.workflowId);
  }
}

function coversTask<T extends Task>(scope: ErasureScope, task: T | undefined): task is T {
  return scope.covers(task?.workflowId, task?.runId, task?.detachedFrom);
}

async function coversInput(scope: ErasureScope, message: Uint8Array): Promise<boolean> {
  // A pointer's stand-in names the workflow too.
  const id = scope.ids.get(decodeHint<InboxMessage>(message)?.input?.workflowId as string);
  if (!id?.chains) return id !== undefined;
  const opened = await unlessDamaged(scope.ask(() => scope.mesh.blobs.open<InboxMessage>(message, 'An input')));
  const { id: requestId = '', runId, chainId } = (opened?.input ?? {}) as Record<string, string | undefined>;
  return id.requestIds.has(requestId) || scope.covers(id.workflowId, runId, chainId);
}

async function removeBlobOf({ mesh }: ErasureScope, message: Uint8Array): Promise<void> {
  const blob = blobOf(message, 'An input');
  if (blob) await mesh.blobs.remove(blob);
}

/** A start or signal message that was refused may not even be JSON, and still say whose it is. */
function workflowIdIn(body: Uint8Array): string | undefined {
  const text = attempt(() => decodeText(body)) ?? Buffer.from(body).toString();
  const parsed = attempt(() => JSON.parse(text) as { workflowId?: unknown } | null);
  const named =
    parsed === undefined
      ? attempt(() => JSON.parse(/"workflowId"\s*:\s*("(?:[^"\\]|\\.){1,4096}")/.exec(text)![1]))
      : parsed?.workflowId;
  return typeof named === 'string' || typeof named === 'number' ? String(named) : undefined;
}

function attempt<T>(read: () => T): T | undefined {
  try {
    return read();
  } catch {
    return undefined;
  }
}
