import { optionalMs } from '../../base/duration';
import { checkName } from '../../base/limits';
import type { PolledTask } from '../../node/activities/polled/polled-task';
import type { NodeParts } from '../../node/mesh-node';
import { PollNodes } from '../../node/poll-nodes';
import type { Converter } from '../../payload/converter';
import { JsonRefusal, type JsonRequest, type JsonService } from '../../quorum/json-service';
import { withoutNulls } from '../../schemas/read';
import type { TaskRequest, TaskVerb } from '../../schemas/tasks';
import { TASK_SUBJECT, TASK_VERBS, taskQueueOfStartKey } from '../../storage/names';
import { StoreError } from '../../storage/store';
import { Client } from '../client/client';
import { completeTask, failTask, heartbeatTask, readPolledToken, StaleTokenError } from '../client/task-calls';
import { pollTimeoutMs } from '../client/task-poll';

const MAX_REQUESTS = 6_000;

/** Answers on `task.<taskQueue>.<verb>`, for every task queue. */
export class TaskEndpoint {
  private readonly clients = new WeakMap<Converter, Client>();
  private nodes: PollNodes | undefined;

  constructor(
    service: JsonService,
    private readonly parts: NodeParts,
  ) {
    service.serve<unknown>({
      name: TASK_SUBJECT,
      // A task queue's name may hold dots.
      subject: `${TASK_SUBJECT}.>`,
      group: 'tasks',
      limit: MAX_REQUESTS,
      schema: (subject) =>
        (require('../../schemas/tasks') as typeof import('../../schemas/tasks')).taskRequests[
          readSubject(subject).verb
        ],
      handle: (body, request) => this.handle(body, request).catch(explain),
    });
  }

  /** Call once the service takes no more requests. Never rejects. */
  async stop(): Promise<void> {
    await this.nodes?.leave();
  }

  abandon(): void {
    this.nodes?.abandon();
  }

  private async handle(body: unknown, request: JsonRequest): Promise<object | void> {
    const { taskQueue, verb } = readSubject(request.subject);
    if (verb === 'poll') return this.poll(taskQueue, body as TaskRequest<'poll'>, request);
    const call = { heartbeat: heartbeatTask, complete: completeTask, fail: failTask }[verb];
    return call(await this.clientFor((body as { token: string }).token), taskQueue, body as never);
  }

  /** The client that stores values as the task queue of the token's workflow does. */
  private async clientFor(token: string): Promise<Client> {
    const { converters } = this.parts;
    const own = this.parts.client() as Client;
    const { workflowId } = readPolledToken(token);
    const converter = await own.core.call(({ storeRetry }) => converters.ofWorkflow(workflowId, storeRetry));
    if (converter === converters.own) return own;
    let client = this.clients.get(converter);
    if (!client) {
      const { connection, namespace, identity } = own.options;
      this.clients.set(
        converter,
        (client = new Client({ connection, namespace, identity, dataConverter: converter as object })),
      );
    }
    return client;
  }

  private async poll(taskQueue: string, body: TaskRequest<'poll'>, request: JsonRequest): Promise<object> {
    if (!request.expectsReply) throw new TypeError('A poll must be a request, with a reply subject.');
    const { types, identity } = withoutNulls(body);
    const heartbeatMs = optionalMs(body.heartbeatTimeout, 'heartbeatTimeout');
    const send = (task: PolledTask): Promise<boolean> =>
      request.replyNow({ task }, () => withoutInput(taskQueue, task));
    this.nodes ??= PollNodes.join(this.parts);
    await this.nodes.wait(taskQueue, { types, identity, heartbeatMs, send }, pollTimeoutMs(body), request.stopping);
    return { task: null };
  }
}

/** The attempt has begun all the same, so that the poller can fetch the input or fail it. */
function withoutInput(taskQueue: string, task: PolledTask): { remedy: string; fields: object } {
  const path = `/api/v1/task-queues/${encodeURIComponent(taskQueue)}/tasks/input`;
  return {
    remedy: `To fetch the task's args, POST {"token": task.token} to ${path} of the HTTP API.`,
    fields: { task: { ...task, args: undefined, heartbeatDetails: undefined } },
  };
}

function readSubject(subject: string): { taskQueue: string; verb: TaskVerb } {
  const lastDot = subject.lastIndexOf('.');
  const verb = TASK_VERBS.find((each) => each === subject.slice(lastDot + 1));
  const taskQueue = taskQueueOfStartKey(subject.slice(TASK_SUBJECT.length + 1, lastDot));
  if (verb && taskQueue) return { taskQueue: checkName(taskQueue, 'The task queue'), verb };
  throw new TypeError(`The subject must end in task.<taskQueue>. and one of ${TASK_VERBS.join(', ')}.`);
}

function explain(error: unknown): never {
  if (error instanceof StoreError) throw new JsonRefusal(error.message, { code: 'unavailable' });
  throw error instanceof StaleTokenError ? new JsonRefusal(error.message, { code: 'staleToken' }) : error;
}
