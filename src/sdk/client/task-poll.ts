import { toMs } from '../../base/duration';
import type { PolledTask, TaskRequest } from '../../schemas/tasks';
import { taskSubject } from '../../storage/names';
import { StoreError } from '../../storage/store';
import type { Client } from './client';
import { readTaskInput } from './task-calls';

/** The most is below the two minutes for which NATS lets a node's login answer a request. */
const POLL_MS = { least: 100, usual: 20_000, most: 60_000 };
const ANSWER_MS = 5_000;

type Reply = { ok: true; task: PolledTask | null } | { ok: false; error: string; code?: string; task?: PolledTask };

export function pollTimeoutMs({ timeout }: TaskRequest<'poll'>): number {
  return Math.min(Math.max(toMs(timeout ?? POLL_MS.usual, 'timeout'), POLL_MS.least), POLL_MS.most);
}

/** Passes a poll on to a node. Once `signal` aborts, that node can tell that nobody would get the task. */
export async function pollTask(
  client: Client,
  taskQueue: string,
  body: TaskRequest<'poll'>,
  signal: AbortSignal,
): Promise<PolledTask | null> {
  const request = Buffer.from(JSON.stringify(body));
  const reply = await client.core.call(async ({ mesh: { store } }): Promise<Reply> => {
    const timeoutMs = pollTimeoutMs(body) + ANSWER_MS;
    const answer = await store.bus.requestUntil(taskSubject(taskQueue, 'poll'), request, timeoutMs, signal);
    if (answer === 'timeout') return { ok: true, task: null };
    if (answer === 'nobody') throw new StoreError('unavailable', 'No node that runs workflows is up to take the poll.');
    if (answer === 'denied')
      throw new StoreError('refused', "This NATS login may not take tasks. Serve HTTP with a node's login.");
    const parsed = JSON.parse(Buffer.from(answer).toString()) as Reply;
    if (parsed.ok || parsed.task) return parsed;
    throw new StoreError('unavailable', parsed.error);
  });
  return reply.ok ? reply.task : { ...reply.task!, ...(await readTaskInput(client, taskQueue, reply.task!.token)) };
}
