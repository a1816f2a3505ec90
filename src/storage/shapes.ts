import type { RunEvent } from '../engine/events';
import type { Head, Run } from '../engine/head';
import type { Input } from '../engine/inputs';
import type { Progress } from '../engine/task';

// Checks that a decoded value has the shape of its kind of record. These run in every turn, so they are plain code and
// not a schema, and check only what would otherwise make the engine fail far from the cause.

const TOKEN = /^[\w=-]+$/;
const KEY = /^[\w=-]+(\.[\w=-]+)*$/;
const MAX_CHUNKS = 1 << 20;

function isObject(value: unknown): value is Record<string, any> {
  return typeof value === 'object' && value !== null;
}

export function isToken(value: unknown): value is string {
  return typeof value === 'string' && TOKEN.test(value);
}

function isKey(value: unknown): boolean {
  return typeof value === 'string' && KEY.test(value);
}

function isName(value: unknown): boolean {
  return typeof value === 'string';
}

function isBytes(value: unknown): boolean {
  return value instanceof Uint8Array;
}

function isList(value: unknown, isItem: (item: any) => boolean): boolean {
  return Array.isArray(value) && value.every(isItem);
}

function isOptionalList(value: unknown, isItem: (item: any) => boolean): boolean {
  return value === undefined || isList(value, isItem);
}

export function isBlobRef(value: unknown): boolean {
  if (!isObject(value) || !isToken(value.bucket) || !isKey(value.key)) return false;
  return Number.isInteger(value.chunks) && value.chunks > 0 && value.chunks <= MAX_CHUNKS;
}

export function isRun(value: unknown): value is Run {
  return (
    isObject(value) &&
    isToken(value.runId) &&
    [value.chainId, value.workflowType, value.taskQueue, value.status].every(isName) &&
    [value.startedAtMs, value.eventCount, value.byteCount, value.sentCount].every(Number.isFinite) &&
    isList(value.tail, isBytes) &&
    Array.isArray(value.openActivities) &&
    isOptionalList(value.segments, isToken) &&
    isOptionalList(value.alarms, Number.isFinite) &&
    isOptionalList(value.otherQueues, isName)
  );
}

export function isHead(value: unknown): value is Head {
  return (
    isObject(value) &&
    isList(value.receipts, isObject) &&
    (value.run === undefined || isRun(value.run)) &&
    isOptionalList(value.retired, isRun) &&
    isOptionalList(value.unsettled, isToken) &&
    isOptionalList(
      value.deleted,
      (run) => isToken(run?.runId) && isList(run.taskQueues, isName) && isOptionalList(run.awaits, isToken),
    ) &&
    (value.olderReceipts === undefined || isKey(value.olderReceipts?.key))
  );
}

export function isReceiptPage(value: unknown): boolean {
  return isObject(value) && isList(value.receipts, isObject) && (value.older === undefined || isKey(value.older?.key));
}

export function isSegment(value: unknown): boolean {
  return isObject(value) && isList(value.chunks, isBytes) && isOptionalList(value.earlier, isToken);
}

export function areEvents(value: unknown): value is RunEvent[] {
  return isList(value, isEvent);
}

function isEvent(event: unknown): boolean {
  if (!isObject(event) || !isName(event.type)) return false;
  if (event.type === 'started' || event.type === 'childRequested') return isObject(event.spec);
  if (event.type === 'closed' || event.type === 'activityClosed') return isObject(event.outcome);
  return event.type !== 'activityScheduled' || isObject(event.settings);
}

export function isProgress(value: unknown): value is Progress {
  if (!isObject(value) || !Number.isFinite(value.attempt) || !Number.isFinite(value.dueAtMs)) return false;
  return value.state === 'done' ? isObject(value.outcome) : value.state === 'waiting' || value.state === 'running';
}

export function isInput(value: unknown): value is Input {
  if (!isObject(value) || !isName(value.workflowId) || !isName(value.kind)) return false;
  switch (value.kind) {
    case 'start':
      return isToken(value.runId) && isName(value.spec?.workflowType) && isName(value.spec.taskQueue);
    case 'signal':
    case 'update':
      return isName(value[value.kind]?.name) && Array.isArray(value[value.kind].args);
    case 'activity':
    case 'childEnd':
      return isToken(value.runId) && Number.isInteger(value.seq) && isObject(value.outcome);
    case 'migrate':
      return isToken(value.runId) && (value.version === undefined || isName(value.version));
    case 'nudge':
      return value.dropped === undefined || (isToken(value.dropped?.runId) && Number.isInteger(value.dropped.seq));
    case 'expire':
      return isToken(value.runId) && isList(value.taskQueues, isName) && value.taskQueues.length > 0;
    default:
      return true;
  }
}

export function isDeadLetter(value: unknown): boolean {
  if (!isObject(value) || ![value.kind, value.taskQueue, value.reason].every(isName)) return false;
  if (value.kind === 'workflow') return isName(value.workflowId) && isToken(value.nextRunId) && isObject(value.spec);
  return value.kind === 'activity' ? isObject(value.task) : isBytes(value.body);
}
