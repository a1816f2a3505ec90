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

export type Failure = common.Failure;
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
export type HistoryPage = Omit<z.infer<typeof runs.historyPage>, 'events'> & { events: HistoryEvent[] };
export type RunSummary = z.infer<typeof runs.runSummary>;
export type RunDescription = z.infer<typeof runs.runDescription>;
export type RunResult = z.infer<typeof runs.runResult>;
export type RunList = z.infer<typeof runs.runList>;
export type RunCount = z.infer<typeof runs.runCount>;
export type FailureGroups = z.infer<typeof runs.failureGroups>;
export type StartRequest = z.input<typeof startRequest>;
export type ResetRequest = z.input<typeof runs.resetRequest>;
export type ResetPreview = z.infer<typeof runs.resetPreview>;
export type BatchRequest = z.input<typeof runs.batchRequest>;
export type BatchReport = z.infer<typeof runs.batchReport>;

export type Entity = z.infer<typeof entities.entity>;
export type EntityList = z.infer<typeof entities.entityList>;
export type EntityChange = z.input<typeof entities.entityChange>;

export type AuditEntry = z.infer<typeof audit.auditEntry>;
export type AuditPage = z.infer<typeof audit.auditPage>;
export type WhoAmI = z.infer<typeof audit.caller>;

export type ServerInfo = z.infer<typeof mesh.serverInfo>;
export type DoctorReport = z.infer<typeof mesh.doctorReport>;
export type MeshState = z.infer<typeof mesh.meshState>;
export type NodeInfo = z.infer<typeof mesh.node>;
export type TaskQueueInfo = z.infer<typeof mesh.taskQueue>;
export type Throttle = z.infer<typeof mesh.throttle>;
export type ThrottleList = z.infer<typeof mesh.throttleList>;
export type Backlog = z.infer<typeof mesh.backlog>;
export type ThrottleRequest = z.input<typeof mesh.throttleRequest>;
export type Confirmation = z.infer<typeof mesh.confirmation>;
export type VersionInfo = z.infer<typeof mesh.version>;
export type Activation = z.infer<typeof mesh.activation>;

export type ScheduleRequest = z.input<typeof schedules.scheduleRequest>;
export type ScheduleSummary = z.infer<typeof schedules.scheduleSummary>;
export type ScheduleDescription = z.infer<typeof schedules.scheduleDescription>;
export type DeadLetter = z.infer<typeof letters.deadLetter>;
export type Trigger = z.infer<typeof triggers.trigger>;
export type Hook = z.infer<typeof hooks.hook>;
export type Escalation = z.infer<typeof hooks.escalation>;
