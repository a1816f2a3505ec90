import { z } from 'zod';
import { optionalMs } from '../base/duration';
import { LANE_READER } from '../engine/lanes';
import { isBuiltIn } from '../model/built-in';
import { duration, name, orNull } from './fields';

/** Room for a workflow id and a task queue of 1,000 bytes each. */
const token = z.string().min(1).max(4_000).describe('From the task. It names one attempt.');
const ownName = name.refine((text) => !isBuiltIn(text) && text !== LANE_READER, "That name is jetmesh's own");

const wait = duration.refine((given) => {
  try {
    optionalMs(given);
    return true;
  } catch {
    return false;
  }
}, 'Expected milliseconds, or one number and one unit, such as "30s"');

export const taskRequests = {
  poll: z.strictObject(
    orNull({
      types: z.array(ownName).min(1).max(100).optional().describe('The activity types to take. All by default.'),
      timeout: wait.optional().describe('How long to wait for a task. 20 s by default, and never over 60 s.'),
      heartbeatTimeout: wait.optional().describe("Applies to this attempt, unless the activity's own is shorter."),
      identity: name.optional().describe('Shown as who runs the attempt.'),
    }),
  ),
  heartbeat: z.strictObject({ token, details: z.unknown().optional() }),
  complete: z.strictObject({ token, result: z.unknown().optional() }),
  fail: z.strictObject({
    token,
    message: z.string().max(100_000),
    ...orNull({
      type: ownName.optional().describe('For nonRetryableErrorTypes. "CancelledFailure" ends a cancelled activity.'),
      nonRetryable: z.boolean().optional(),
    }),
  }),
};

export const inputRequest = z.strictObject({ token });

export const taskInput = z.object({
  args: z.array(z.unknown()),
  heartbeatDetails: z.unknown().optional().describe('What the last heartbeat said.'),
});

const polledTask = z.object({
  token: z.string(),
  activityType: z.string(),
  activityId: z.string(),
  attempt: z.int(),
  workflowId: z.string(),
  runId: z.string(),
  workflowType: z.string(),
  deadline: z.iso.datetime().optional().describe('When this attempt times out.'),
  scheduleToCloseDeadline: z.iso.datetime().optional().describe('When the activity times out, with all its attempts.'),
  heartbeatTimeoutMs: z.number().optional(),
  ...taskInput.shape,
});

/** The fields beside `ok`. */
export const taskReplies = {
  poll: z.object({ task: polledTask.nullable().describe('null if none came in time.') }),
  heartbeat: z.object({ cancelled: z.boolean().describe('The workflow has asked the activity to stop.') }),
  complete: z.object({}),
  fail: z.object({}),
};

export type TaskVerb = keyof typeof taskRequests;
export type TaskRequest<Verb extends TaskVerb> = z.output<(typeof taskRequests)[Verb]>;
export type TaskInput = z.output<typeof taskInput>;
export type PolledTask = z.output<typeof polledTask>;
