import { brand } from '../../base/brand';
import { ValueError } from '../../base/errors';
import { show } from '../../base/show';
import { Channel } from '../../storage/channel';
import type { Mesh } from '../../storage/mesh';
import { decodeIfSound } from '../../storage/records';
import { scanAll } from '../../storage/scan';
import { MESH_BUCKET } from '../../storage/settings';
import { isToken } from '../../storage/shapes';
import type { Bucket } from '../../storage/store';
import type { UserStream, UserStreamFacts } from '../../storage/user-stream';
import { type Position, streamProblem } from './rules';
import type { TriggerSpec } from './spec';

// A trigger has two records in the mesh bucket. Operators write the first, and the node that reads its stream the second.

export const MAX_TRIGGERS = 100;
export const TRIGGER_KEYS = 'trigger.spec.*';

export interface Trigger extends TriggerSpec {
  /** Tells it from an earlier trigger of its name. It is part of the id of each request. */
  id: string;
  createdAtMs: number;
  isPaused?: boolean;
}

/** It holds sequences, and nothing of the messages. */
export interface Progress extends Position {
  /** Unique to each write, so that a writer who got no answer can recognise its own. */
  writeId: string;
  /** No unread message up to this sequence matches the subject. A stale read could make that untrue, so none is skipped. */
  seen: number;
  /** Messages that are read, and in no request yet. */
  waiting: number[];
  /** Requests, in their order for each id. One is listed here before it is sent, and until it has a receipt. */
  sending: [plannedAtMs: number, sequences: number[]][];
  /** Why its node cannot go on. */
  problem?: string;
  /** Messages that the stream removed before the trigger had dealt with them, and when that was last noticed. */
  missed?: { count: number; atMs: number };
}

/** The namespace has no trigger of this name. */
export class TriggerNotFoundError extends Error {
  constructor(readonly trigger: string) {
    super(`There is no trigger ${show(trigger)}.`);
  }
}
brand(TriggerNotFoundError, 'TriggerNotFoundError');

export const PROGRESS_LOST =
  'The record of its progress is missing or damaged. Delete the trigger and create it again.';

export function bucketOf({ store }: Mesh): Bucket {
  return store.bucket(MESH_BUCKET);
}

export function triggerKey(name: string): string {
  return `trigger.spec.${name}`;
}

export function progressKey({ id }: Pick<Trigger, 'id'>): string {
  return `trigger.progress.${id}`;
}

/** Tells nodes to read the list of triggers now. They also do so by themselves. */
export function triggerChanges({ store }: Mesh): Channel<Record<string, never>> {
  return new Channel(store.bus, 'triggers', store.maxValueBytes);
}

/** Undefined if the record is damaged. */
function toTrigger(value: Uint8Array, key: string): Trigger | undefined {
  const it = decodeIfSound<Trigger>(value, `The record ${key}`);
  const isSound =
    it &&
    isToken(it.id) &&
    [it.name, it.stream, it.subject, it.taskQueue, it.workflowId].every((field) => typeof field === 'string');
  return isSound ? it : undefined;
}

export async function readTrigger(
  mesh: Mesh,
  name: string,
): Promise<{ trigger?: Trigger; revision: number } | undefined> {
  const entry = await bucketOf(mesh).read(triggerKey(name));
  return entry && { trigger: toTrigger(entry.value, entry.key), revision: entry.revision };
}

/** By name. A trigger whose record is damaged is undefined. */
export async function readTriggers(mesh: Mesh): Promise<Map<string, Trigger | undefined>> {
  const found = new Map<string, Trigger | undefined>();
  for await (const { key, value } of scanAll(bucketOf(mesh), TRIGGER_KEYS))
    found.set(key.split('.')[2], toTrigger(value, key));
  return found;
}

export async function readProgress(
  mesh: Mesh,
  trigger: Trigger,
): Promise<{ progress: Progress; revision: number } | undefined> {
  const entry = await bucketOf(mesh).read(progressKey(trigger));
  const progress = entry && decodeIfSound<Progress>(entry.value, `The record ${entry.key}`);
  const isSound =
    progress &&
    [progress.after, progress.seen].every(Number.isInteger) &&
    [progress.waiting, progress.sending].every(Array.isArray);
  return isSound ? { progress, revision: entry.revision } : undefined;
}

export function streamOf({ store }: Mesh, { stream }: TriggerSpec): UserStream {
  if (store.userStream) return store.userStream(stream);
  throw new ValueError('A trigger needs a NATS server, and this environment runs in memory.');
}

/** Throws a `ValueError` unless the stream can be read on from the position. */
export async function checkStream(
  stream: UserStream,
  spec: TriggerSpec,
  position?: Position,
): Promise<UserStreamFacts> {
  const [facts, message] = await Promise.all([stream.describe(), stream.readAt(position?.after ?? 0)]);
  const problem = streamProblem(spec, facts, position, message?.time);
  if (problem) throw new ValueError(problem);
  return facts!;
}
