// What the HTTP API takes and gives, as JSON. There is no code here, so a browser's bundle can import it.
import type { z } from '@hono/zod-openapi';
import type { startRequest } from '../../src/schemas/start';
import type { RunEvent } from '../../src/engine/events';
import type { StoredFailure, StoredPayload } from '../../src/model/values';
import type * as audit from './schemas/audit';
import type * as common from './schemas/common';
import type * as letters from './schemas/dead-letters';
import type * as entities from './schemas/entities';
import type * as hooks from './schemas/hooks';
import type * as mesh from './schemas/mesh';
import type * as runs from './schemas/runs';
import type * as schedules from './schemas/schedules';
import type * as triggers from './schemas/triggers';

/** A payload that the server cannot decode, in the form that a codec server takes: every value is base64. */
export interface EncodedPayload {
  $encoded: { metadata: Record<string, string>; data: string };
}

/** A payload that is larger than `maxPayloadBytes`. `preview` is the start of its JSON. */
export interface TruncatedPayload {
  $truncated: { bytes: number; preview: string };
}

/** A user's value that would otherwise look like one of these three. */
export interface EscapedPayload {
  $value: unknown;
}

/** An error as JSON, with its chain of causes. */
export type Failure = common.Failure;
/** The body of a response that refuses a request: a code, the cause and the remedy. */
export type ErrorBody = z.infer<typeof common.errorBody>;

type Shown<T> = T extends StoredFailure
  ? Failure
  : T extends Uint8Array
    ? unknown
    : T extends object
      ? { [K in keyof T]: StoredPayload extends T[K] ? unknown : Shown<T[K]> }
      : T;

/** An event of the journal, with its payloads and failures in the API's form. */
export type HistoryEvent = Shown<RunEvent> & { eventId: number };
/** A page of a run's events. `next` is the `after` of the next page, and is absent on the last. */
export type HistoryPage = Omit<z.infer<typeof runs.historyPage>, 'events'> & { events: HistoryEvent[] };
/** A run, as a list shows it. Its times are ISO text. */
export type RunSummary = z.infer<typeof runs.runSummary>;
/** A run with its outcome, what it is waiting for, and what holds it up. Its times are ISO text. */
export type RunDescription = z.infer<typeof runs.runDescription>;
/** How a run ended. All but `status` are absent while it runs. */
export type RunResult = z.infer<typeof runs.runResult>;
/** A page of the runs that match a query. */
export type RunList = z.infer<typeof runs.runList>;
/** How many runs match a query, and with `GROUP BY` how many have each value. */
export type RunCount = z.infer<typeof runs.runCount>;
/** The runs that are failing or have failed, grouped by their root cause. */
export type FailureGroups = z.infer<typeof runs.failureGroups>;
/** The body of a request that starts a workflow. */
export type StartRequest = z.input<typeof startRequest>;
/** The body of a request that resets a run. */
export type ResetRequest = z.input<typeof runs.resetRequest>;
/** What a reset would repeat, terminate and drop. */
export type ResetPreview = z.infer<typeof runs.resetPreview>;
/** The body of a request that cancels, terminates or signals every run that matches a query. */
export type BatchRequest = z.input<typeof runs.batchRequest>;
/** What a batch did, or in a dry run would do. */
export type BatchReport = z.infer<typeof runs.batchReport>;

/** A workflow's document, with its kind and the status of its run. */
export type Entity = z.infer<typeof entities.entity>;
/** A page of the entities that match a search. */
export type EntityList = z.infer<typeof entities.entityList>;
/** The body of a request that changes an entity. `op` names the operation. */
export type EntityChange = z.input<typeof entities.entityChange>;

/** One action of an operator, from the audit log. */
export type AuditEntry = z.infer<typeof audit.auditEntry>;
/** A page of the audit log, newest first. */
export type AuditPage = z.infer<typeof audit.auditPage>;
/** Who the server takes the caller to be, and the caller's role. */
export type WhoAmI = z.infer<typeof audit.caller>;

/** The server's release and namespace, and how payloads are decoded. */
export type ServerInfo = z.infer<typeof mesh.serverInfo>;
/** What the checks of `jetmesh doctor` found. */
export type DoctorReport = z.infer<typeof mesh.doctorReport>;
/** The nodes, task queues and throttles at one moment. */
export type MeshState = z.infer<typeof mesh.meshState>;
/** A node as the roll call found it. Less is known of a `silent` one, which did not answer. */
export type NodeInfo = z.infer<typeof mesh.node>;
/** A task queue with its partitions and its backlog. */
export type TaskQueueInfo = z.infer<typeof mesh.taskQueue>;
/** A limit on activities that is in force. `delay` is in ms, and `rate` in starts per second. */
export type Throttle = z.infer<typeof mesh.throttle>;
/** The throttles in force. `hidden` has the standing ones whose place a timed one has taken. */
export type ThrottleList = z.infer<typeof mesh.throttleList>;
/** How many activities wait in a task queue, and the fairness keys that have the most. */
export type Backlog = z.infer<typeof mesh.backlog>;
/** The body of a request that sets a throttle: its target and its limits. */
export type ThrottleRequest = z.input<typeof mesh.throttleRequest>;
/** The ids of the nodes that have applied a change, and of those that have not said so. */
export type Confirmation = z.infer<typeof mesh.confirmation>;
/** A deployed version, with its share of new runs and its number of open ones. */
export type VersionInfo = z.infer<typeof mesh.version>;
/** The answer to activating a version. */
export type Activation = z.infer<typeof mesh.activation>;

/** The body of a request that creates a schedule. */
export type ScheduleRequest = z.input<typeof schedules.scheduleRequest>;
/** A schedule, as a list shows it. */
export type ScheduleSummary = z.infer<typeof schedules.scheduleSummary>;
/** A schedule with its action, its policies, and its recent and next times. */
export type ScheduleDescription = z.infer<typeof schedules.scheduleDescription>;
/** A message or a piece of work that was set aside, with the reason. */
export type DeadLetter = z.infer<typeof letters.deadLetter>;
/** A binding of a stream's messages to starts or signals, and how far it has read. */
export type Trigger = z.infer<typeof triggers.trigger>;
/** The run that holds a token, and the hook's metadata. */
export type Hook = z.infer<typeof hooks.hook>;
/** A wait that a workflow has put before people. */
export type Escalation = z.infer<typeof hooks.escalation>;
