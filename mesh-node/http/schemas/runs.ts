import { z } from '@hono/zod-openapi';
import { args, failure, maxPayloadBytes, name, payload, reason, segment, time } from './common';
import { throttle } from './mesh';
import { nextPageToken } from './paging';

export const runParams = z.object({ id: segment });
export const runQuery = z.object({ runId: name.optional().openapi({ description: 'The latest run by default.' }) });
/** For an action, which should still find a workflow that has continued as new meanwhile. */
export const chainQuery = runQuery.extend({
  firstExecutionRunId: name.optional().openapi({ description: 'The latest of the runs that follow from this one.' }),
});
export const shownRunQuery = runQuery.extend({ maxPayloadBytes });

const execution = z.object({ workflowId: z.string(), runId: z.string() });
const status = z.enum(['RUNNING', 'COMPLETED', 'FAILED', 'CANCELLED', 'TERMINATED', 'CONTINUED_AS_NEW', 'TIMED_OUT']);

export const runSummary = execution
  .extend({
    type: z.string(),
    taskQueue: z.string(),
    version: z.string().optional(),
    status,
    startTime: time,
    executionTime: time.optional(),
    closeTime: time.optional(),
    historyLength: z.number(),
    historySize: z.number(),
    memo: z.record(z.string(), payload).optional(),
    priority: z
      .object({ priorityKey: z.number(), fairnessKey: z.string(), fairnessWeight: z.number() })
      .partial()
      .optional(),
    searchAttributes: z.record(z.string(), z.array(z.unknown())),
    parentExecution: execution.optional(),
    rootExecution: execution.optional(),
    paused: z.object({ failure, attempts: z.number(), since: time, nextAttemptTime: time }).optional(),
    pausedByOperator: z
      .object({ since: time, identity: z.string().optional(), reason: z.string().optional() })
      .optional(),
  })
  .openapi('RunSummary');

/** How a run ended. All but `status` are absent while it runs. */
const outcome = {
  result: payload.optional(),
  failure: failure.optional(),
  nextRunId: z.string().optional(),
};

const failingActivity = z.object({
  activityId: z.string(),
  activityType: z.string(),
  lastFailure: failure.optional(),
  recentFailures: z.array(z.object({ attempt: z.number(), time, failure })).optional(),
});

const blocker = z.object({
  cause: z.string(),
  taskQueue: z.string(),
  message: z.string(),
  activityType: z.string().optional(),
  throttle: throttle.optional(),
});

export const runDescription = runSummary
  .extend({
    ...outcome,
    pendingActivities: z.array(
      failingActivity.extend({
        taskQueue: z.string(),
        state: z.enum(['SCHEDULED', 'STARTED', 'CANCEL_REQUESTED']),
        attempt: z.number(),
        scheduledTime: time,
        nextAttemptTime: time.optional(),
        paused: z.boolean().optional(),
        updatedOptions: z.record(z.string(), z.unknown()).optional(),
        heartbeatDetails: payload.optional(),
        lastWorkerIdentity: z.string().optional(),
      }),
    ),
    pendingActivityCount: z.number(),
    abandonedActivities: z.array(failingActivity).optional(),
    firstExecutionRunId: z.string().optional(),
    pendingTimers: z.array(z.object({ fireTime: time })),
    pendingHooks: z
      .array(z.object({ token: z.string(), kind: z.string(), createdTime: time, unread: z.number() }))
      .optional(),
    pendingChildren: z.array(execution.extend({ workflowType: z.string() })),
    blockedBy: z.array(blocker).optional(),
    resetFrom: z.object({ runId: z.string(), eventId: z.number(), reason: z.string().optional() }).optional(),
    resetTo: z.object({ runId: z.string(), time, reason: z.string().optional() }).optional(),
  })
  .openapi('RunDescription');

export const runResult = z.object({ status, ...outcome }).openapi('RunResult');

export const runList = z.object({ workflows: z.array(runSummary), nextPageToken: z.string().optional() });
export const runCount = z.object({
  count: z.number(),
  groups: z.array(z.object({ count: z.number(), groupValues: z.array(z.unknown()) })),
});

export const failureGroups = z
  .object({
    groups: z.array(
      z.object({
        kind: z.enum(['activity', 'paused', 'failed']),
        activityType: z.string().optional(),
        workflowType: z.string().optional(),
        version: z.string().optional(),
        pausedByOperator: z.boolean().optional(),
        areChildren: z.boolean().optional(),
        errorType: z.string().optional(),
        message: z.string(),
        count: z.number(),
        query: z.string(),
        firstCloseTime: time.optional(),
        lastCloseTime: time.optional(),
      }),
    ),
    hasMore: z.boolean(),
    unread: z.number(),
  })
  .openapi('FailureGroups');

export const historyPage = execution
  .extend({
    events: z.array(z.looseObject({ eventId: z.number(), type: z.string(), atMs: z.number() })),
    historyLength: z.number(),
    nextPageToken,
    next: z.number().optional().openapi({ deprecated: true, description: 'Use nextPageToken.' }),
  })
  .openapi('HistoryPage');

export const started = execution;

const version = name.nullable().openapi({ description: "A deployed version, or null for the nodes' own code." });

export const resetRequest = z.strictObject({
  eventId: z.union([z.int().positive(), z.enum(['first', 'last', 'failed'])]).optional(),
  beforeVersion: name.optional().openapi({ description: "In place of eventId: before this version's first decision." }),
  version: version.optional(),
  reason,
  reapplySignals: z.boolean().optional(),
  reapplyUpdates: z.boolean().optional(),
  requestId: name.optional().openapi({ description: "A repeat with this id only gives the first reset's run." }),
});

const laterMessages = z.array(z.object({ name: z.string(), count: z.number() }));

export const resetPreview = z
  .object({
    previewId: z.string(),
    eventId: z.number().openapi({ description: 'The first event that is forgotten.' }),
    latestRunId: z.string(),
    terminates: z.boolean().openapi({ description: 'Whether the latest run is open.' }),
    laterRuns: z.number(),
    repeated: z.array(
      z.object({
        kind: z.enum(['activity', 'child', 'message']),
        name: z.string(),
        count: z.number(),
        succeeded: z.number(),
      }),
    ),
    signals: laterMessages,
    updates: laterMessages,
    dropsCancel: z.boolean(),
    unlisted: z.number().openapi({ description: 'How many names the lists have no room for.' }),
  })
  .openapi('ResetPreview');

export const migrateRequest = z.strictObject({ version, reason, dryRun: z.boolean().optional() });
export const migration = z.object({ runId: z.string(), fromVersion: z.string().optional(), moved: z.boolean() });

/** What the body of every batch takes. */
export const batchFields = z.strictObject({
  query: z.string().min(1),
  maxRuns: z.int().nonnegative().optional().openapi({ description: 'If more runs match, none is touched.' }),
  expectedCount: z.int().nonnegative().optional().openapi({ description: 'If any other number match, it is a 409.' }),
  dryRun: z.boolean().optional(),
  maxNamed: z.int().min(1).optional().openapi({ description: 'How many runs "wouldChange" names. 1,000 by default.' }),
  only: z.array(name).optional().openapi({ description: 'Run ids. Other runs that match are left alone.' }),
  concurrency: z.int().min(1).max(1_000).optional(),
  rate: z.number().min(0.001).optional().openapi({ description: 'The most runs to begin in a second.' }),
  batchId: name.optional().openapi({ description: 'A batch of the same id changes no run twice.' }),
});

export const batchRequest = batchFields.extend({
  operation: z.enum(['cancel', 'terminate', 'signal']),
  reason,
  signal: z.strictObject({ name, args }).optional(),
});

export const batchReport = z
  .object({
    total: z.number(),
    succeeded: z.number(),
    skipped: z.number(),
    failed: z.number(),
    notTried: z.number(),
    failures: z.array(execution.extend({ error: failure })),
    skips: z.array(execution.extend({ reason: z.string() })).optional(),
    wouldChange: z.array(execution).optional(),
    wouldForget: z
      .object({
        repeated: resetPreview.shape.repeated,
        terminated: z.number(),
        closedChildren: z.number(),
        updates: z.number(),
        cancels: z.number(),
      })
      .optional()
      .openapi({ description: 'In a dry run of resets: what they would repeat, terminate and drop.' }),
  })
  .openapi('BatchReport');
