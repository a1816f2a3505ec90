import { z } from '@hono/zod-openapi';
import { startRequest } from '../../../src/schemas/start';
import { ScheduleOverlapPolicy } from '../../../src/features/schedules/state';
import { args, duration, name, payload, time } from './common';

const { priority } = startRequest.shape;

export const overlap = z.enum(Object.keys(ScheduleOverlapPolicy) as ScheduleOverlapPolicy[]);
export const note = z.string().max(10_000).optional();

const calendars = z.array(z.record(z.string(), z.unknown())).max(200);
const givenTime = z.iso.datetime({ offset: true }).transform((text) => new Date(text));

export const scheduleRequest = z.strictObject({
  scheduleId: name,
  spec: z.strictObject({
    cronExpressions: z.array(z.string()).max(200).optional(),
    intervals: z
      .array(z.strictObject({ every: duration, offset: duration.optional() }))
      .max(200)
      .optional(),
    calendars: calendars.optional(),
    skip: calendars.optional(),
    startAt: givenTime.optional(),
    endAt: givenTime.optional(),
    jitter: duration.optional(),
    timezone: z.string().optional(),
  }),
  action: z.strictObject({ workflowType: name, taskQueue: name, workflowId: name.optional(), args, priority }),
  policies: z
    .strictObject({
      overlap: overlap.optional(),
      catchupWindow: duration.optional(),
      pauseOnFailure: z.boolean().optional(),
    })
    .optional(),
  state: z.strictObject({ paused: z.boolean().optional(), note, remainingActions: z.int().optional() }).optional(),
});

const startedWorkflow = z.object({ workflow: z.object({ workflowId: z.string(), firstExecutionRunId: z.string() }) });
const info = z.object({
  recentActions: z.array(z.object({ scheduledAt: time, takenAt: time, action: startedWorkflow })),
  nextActionTimes: z.array(time),
});

export const scheduleSummary = z
  .object({
    scheduleId: z.string(),
    spec: z.object({
      calendars,
      intervals: z.array(z.object({ every: z.number(), offset: z.number() })),
      skip: calendars,
      startAt: time.optional(),
      endAt: time.optional(),
      jitter: z.number().optional(),
      timezone: z.string().optional(),
    }),
    cronExpressions: z.array(z.string()).optional().openapi({ description: 'As given, if they are the whole spec.' }),
    action: z.object({ workflowType: z.string() }),
    state: z.object({ paused: z.boolean(), note, remainingActions: z.number().optional() }),
    memo: z.record(z.string(), payload).optional(),
    info,
  })
  .openapi('ScheduleSummary');

export const scheduleDescription = z
  .object({
    ...scheduleSummary.shape,
    action: z.object({
      workflowType: z.string(),
      workflowId: z.string(),
      taskQueue: z.string(),
      args: z.array(payload),
      priority,
    }),
    policies: z.object({ overlap, catchupWindow: z.number(), pauseOnFailure: z.boolean() }),
    info: info.extend({
      runningActions: z.array(startedWorkflow),
      numActionsTaken: z.number(),
      numActionsSkippedOverlap: z.number(),
      numActionsMissedCatchupWindow: z.number(),
      createdAt: time,
      lastUpdatedAt: time.optional(),
    }),
  })
  .openapi('ScheduleDescription');
