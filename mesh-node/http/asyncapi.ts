import { z } from '@hono/zod-openapi';
import type { ClosedRunEvent } from '../../src/features/closed-runs/event';
import { API_REQUESTS, type ApiVerb } from '../../src/schemas/api';
import { signalMessage, startMessage } from '../../src/schemas/start';
import { taskReplies, taskRequests, type TaskVerb } from '../../src/schemas/tasks';
import { namespaceToken } from '../../src/storage/names';
import { failure, payload, time } from './schemas/common';
import { runCount, runDescription, runList, runResult } from './schemas/runs';

// The AsyncAPI document of the public NATS subjects. It is made from the schemas that check their messages.

interface Subject {
  name: string;
  /** Under `jetmesh.<namespace>.`, with parameters in braces. */
  address: string;
  summary: string;
  body: z.ZodType;
  /** The fields of a reply beside `"ok": true`, or `stored` if a stream acknowledges the message. */
  reply?: z.ZodObject | 'stored';
  isTraced?: boolean;
  /** Set if jetmesh publishes here, and the user's program receives. */
  isOutgoing?: boolean;
}

const audited = z.object({ unaudited: z.string().optional().describe('Set if the audit log could not record it.') });

const VERBS: Record<ApiVerb, [summary: string, reply: z.ZodObject]> = {
  result: ["Wait for a workflow's result", runResult],
  describe: ['Describe a run: its status, what it waits for, and how it ended', runDescription],
  query: ['Ask a workflow about its state', z.object({ result: payload })],
  update: ['Send an update, and wait for its answer', z.object({ updateId: z.string(), result: payload })],
  cancel: ['Ask a workflow to stop', audited],
  terminate: ['End a workflow at once', audited],
  list: ['List the runs that match a query, a page at a time', runList],
  count: ['Count the runs that match a query, which may end in GROUP BY', runCount],
  resume: ["Send a message to the holder of a hook's token", z.object({ workflowId: z.string().optional() })],
};

const TASK_VERBS: Record<TaskVerb, string> = {
  poll: 'Wait for an activity to run',
  heartbeat: 'Say that an attempt goes on, and learn whether it is cancelled',
  complete: "Give an activity's result",
  fail: 'Fail an attempt',
};

/** It is held to the type that nodes write, field by field. */
const closedRun = z.object({
  id: z.string().describe('The same in every copy of the event.'),
  workflowId: z.string(),
  runId: z.string(),
  firstRunId: z.string(),
  nextRunId: z.string().optional(),
  workflowType: z.string(),
  taskQueue: z.string(),
  status: runResult.shape.status,
  startTime: time,
  closeTime: time,
  parent: z.object({ workflowId: z.string(), runId: z.string() }).optional(),
  result: payload.optional(),
  failure: failure.optional(),
  omitted: z.object({ reason: z.enum(['tooLarge', 'unreadable']), fetch: z.string() }).optional(),
} satisfies { [Field in keyof Required<ClosedRunEvent>]: z.ZodType<ClosedRunEvent[Field]> });

const SUBJECTS: Subject[] = [
  {
    name: 'start',
    address: 'start.{taskQueue}',
    summary: 'Start a workflow',
    body: startMessage,
    reply: 'stored',
    isTraced: true,
  },
  { name: 'signal', address: 'signal', summary: 'Send a signal', body: signalMessage, reply: 'stored', isTraced: true },
  ...Object.entries(VERBS).map(([verb, [summary, reply]]) => ({
    name: verb,
    address: `api.${verb}`,
    summary,
    body: API_REQUESTS[verb as ApiVerb],
    reply,
    isTraced: verb === 'query' || verb === 'update',
  })),
  ...Object.entries(TASK_VERBS).map(([verb, summary]) => ({
    name: verb,
    address: `task.{taskQueue}.${verb}`,
    summary,
    body: taskRequests[verb as TaskVerb],
    reply: taskReplies[verb as TaskVerb],
  })),
  {
    name: 'closed',
    address: 'closed.{taskQueue}.{status}',
    summary: 'Learn of each run that closes, once that is turned on',
    body: closedRun,
    isOutgoing: true,
  },
];

const PARAMETERS: Record<string, string> = {
  taskQueue: "The task queue's name, with whitespace, *, > and % percent-encoded. Under closed, dots are too.",
  status: "The run's status, in lower case.",
};

const stored = z.object({
  stream: z.string().optional(),
  seq: z.number().optional(),
  error: z.object({ code: z.number(), description: z.string() }).optional(),
});

const refusal = z.object({
  ok: z.literal(false),
  error: z.string(),
  code: z.string().optional(),
  status: z.string().optional(),
  failure: failure.optional(),
  updateId: z.string().optional(),
  task: z.looseObject({}).optional(),
});

const traceHeaders = z.object({ traceparent: z.string(), tracestate: z.string(), baggage: z.string() }).partial();

function toJsonSchema(schema: z.ZodType): object {
  const { $schema: _dialect, ...rest } = z.toJSONSchema(schema, {
    target: 'draft-7',
    io: 'input',
    unrepresentable: 'any',
  });
  return rest;
}

/** Its operations are those of the user's program, which is what a code generator needs. */
export function asyncApiDocument(namespace: string): object {
  const { version } = require('jetmesh/package.json') as { version: string };
  const channels: Record<string, object> = {};
  const operations: Record<string, object> = {};
  const ref = (path: string): object => ({ $ref: `#/${path}` });
  for (const { name, address, summary, body, reply, isTraced, isOutgoing } of SUBJECTS) {
    const parameters = Array.from(address.matchAll(/\{(\w+)\}/g), ([, key]) => [key, { description: PARAMETERS[key] }]);
    const headers = isTraced ? { headers: ref('components/schemas/traceHeaders') } : {};
    channels[name] = {
      address: `jetmesh.${namespaceToken(namespace)}.${address}`,
      ...(parameters.length > 0 && { parameters: Object.fromEntries(parameters) }),
      messages: { [name]: { ...headers, payload: toJsonSchema(body) } },
    };
    operations[name] = {
      action: isOutgoing ? 'receive' : 'send',
      summary,
      channel: ref(`channels/${name}`),
      ...(reply && { reply: { channel: ref(`channels/${name}Reply`) } }),
    };
    if (!reply) continue;
    const messages =
      reply === 'stored'
        ? { stored: ref('components/messages/stored') }
        : {
            ok: { payload: toJsonSchema(z.object({ ok: z.literal(true), ...reply.shape })) },
            refusal: ref('components/messages/refusal'),
          };
    channels[`${name}Reply`] = { address: null, description: "The request's reply subject.", messages };
  }
  return {
    asyncapi: '3.0.0',
    info: { title: 'jetmesh', version, description: 'The subjects on which any NATS client can use a mesh.' },
    defaultContentType: 'application/json',
    channels,
    operations,
    components: {
      schemas: { traceHeaders: toJsonSchema(traceHeaders) },
      messages: {
        stored: { summary: "JetStream's acknowledgement.", payload: toJsonSchema(stored) },
        refusal: { payload: toJsonSchema(refusal) },
      },
    },
  };
}
