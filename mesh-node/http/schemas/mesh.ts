import { z } from '@hono/zod-openapi';
import { duration, flag, name, oldTime, time } from './common';

export const target = z.strictObject({
  taskQueue: name.optional(),
  activity: name.optional(),
  node: name.optional(),
  key: name.optional(),
  perKey: z.boolean().optional(),
});

/** In a query string. */
export const throttleTarget = target.extend({ perKey: flag.optional() });

export const backlog = z
  .object({ waiting: z.number(), keys: z.array(z.object({ key: z.string(), waiting: z.number() })) })
  .openapi('Backlog');

const limits = { pause: z.boolean().optional(), rate: z.number().optional(), concurrency: z.number().optional() };

export const throttleRequest = target.extend({
  ...limits,
  delay: duration.optional(),
  expiresIn: duration.optional(),
});

export const throttle = z
  .object({
    ...target.shape,
    ...limits,
    delay: z.number().optional(),
    expirationTime: time.optional(),
    expiresAtMs: oldTime('expirationTime').optional(),
  })
  .openapi('Throttle');

export const throttleList = z.object({
  throttles: z.array(throttle),
  hidden: z
    .array(throttle.extend({ returnTime: time }))
    .optional()
    .describe('The standing throttles, if any, whose place a timed one has taken'),
});

const names = z.array(z.string());

export const confirmation = z.object({ confirmed: names, unconfirmed: names, warnings: names }).openapi('Confirmation');

const nodeRecord = z.object({
  id: z.string(),
  identity: z.string(),
  host: z.string(),
  pid: z.number(),
  roles: z.array(z.enum(['workflows', 'activities'])),
  taskQueues: names,
  format: z.number().optional(),
  startTime: time,
  startedAtMs: oldTime('startTime'),
});

export const node = z
  .union([
    nodeRecord.extend({
      state: z.enum(['running', 'draining']),
      workflowTypes: names,
      activityTypes: names,
      versions: names,
      partitions: z.array(z.number()),
      slots: z.object({ used: z.number(), total: z.number() }),
      counts: z.object({ activitiesStarted: z.number(), activitiesFailed: z.number(), cachedWorkflows: z.number() }),
      memory: z.object({ rss: z.number(), heapUsed: z.number() }),
      throttles: z.array(throttle),
      stalls: z.array(z.object({ cause: z.string(), message: z.string() })).optional(),
      currentTime: time.optional(),
      timeZone: z.string().optional(),
    }),
    nodeRecord.extend({ state: z.literal('silent'), lastSeenTime: time, lastSeenAtMs: oldTime('lastSeenTime') }),
  ])
  .openapi('Node');

const depth = z.object({ waiting: z.number(), unacknowledged: z.number() });

/**
 * An `unacknowledged` activity is running or waits for a retry. `workflows.waiting` counts the inbox messages that are
 * not yet acknowledged.
 */
export const taskQueue = z
  .object({
    name: z.string(),
    partitions: z.number(),
    growsPartitions: z.boolean(),
    activities: depth,
    workflows: depth.pick({ waiting: true }),
  })
  .openapi('TaskQueue');

export const meshState = z.object({
  time,
  atMs: oldTime('time'),
  nodes: z.array(node),
  taskQueues: z.array(taskQueue),
  throttles: z.array(throttle),
});

export const deployment = z.object({
  version: z.string(),
  taskQueue: z.string().optional(),
  app: z.string().optional(),
  digest: z.string(),
  workflowTypes: names,
  deployedTime: time,
  deployedAtMs: oldTime('deployedTime'),
  state: z.enum(['active', 'ramping', 'inactive']),
  percent: z.number(),
  overriddenBy: z.array(z.object({ version: z.string(), taskQueue: z.string(), percent: z.number() })).optional(),
});

export const version = deployment.extend({ openRuns: z.number() }).openapi('Version');

export const activation = z.object({
  ...confirmation.shape,
  version: z.string(),
  percent: z.number(),
  replayed: z.number(),
});

export const doctorReport = z
  .object({
    healthy: z.boolean(),
    checkedTime: time,
    findings: z.array(
      z.object({ check: z.string(), severity: z.enum(['fault', 'warning']), message: z.string(), remedy: z.string() }),
    ),
    passed: names,
    skipped: z.array(z.object({ check: z.string(), reason: z.string() })),
  })
  .openapi('DoctorReport');

export const serverInfo = z.object({
  version: z.string(),
  namespace: z.string(),
  codecServer: z.string().optional(),
  hasCodecs: z.boolean().optional(),
});
