import type { Payload } from '../model/values';
import type { Fingerprint } from '../payload/fingerprint';
import { Channel } from './channel';
import type { Mesh } from './mesh';
import { converterKey, queueToken } from './names';
import { decodeIfSound, encode } from './records';
import { scanAll } from './scan';
import { MESH_BUCKET } from './settings';
import type { Entry } from './store';

/** What a task queue's workflow nodes have last said of their data converter. */
export interface ConverterRecord extends Fingerprint {
  taskQueue: string;
}

/** The payloads to encode are those of the default payload converter. */
export type ConverterQuestion =
  { kind: 'encode'; payloads: Payload[] } | { kind: 'taskInput'; taskQueue: string; token: string };

export type ConverterAnswer =
  | { payloads: Payload[] }
  | { json: string }
  | { invalid: string }
  | { failed: string }
  | { refused: 'busy' | 'tooLarge' };

// Both subjects lie under `roster`, where only the logins of workflow nodes and operators may publish.

/** Answered by the nodes that run the task queue's workflows. */
export function converterQuestions({ store }: Mesh, taskQueue: string): Channel<ConverterQuestion, ConverterAnswer> {
  return new Channel(store.bus, `roster.${queueToken(taskQueue)}.converter`, store.maxValueBytes);
}

/** Has each record that has been written. */
export function converterChanges({ store }: Mesh): Channel<ConverterRecord> {
  return new Channel(store.bus, 'roster.mesh.converters', store.maxValueBytes);
}

export async function recordConverter(mesh: Mesh, record: ConverterRecord): Promise<void> {
  const [bucket, key, value] = [mesh.store.bucket(MESH_BUCKET), converterKey(record.taskQueue), encode(record)];
  const stored = await bucket.read(key);
  if (stored && Buffer.compare(stored.value, value) === 0) return;
  await bucket.write(key, value);
  converterChanges(mesh).tell(record);
}

export async function readConverterRecord({ store }: Mesh, taskQueue: string): Promise<ConverterRecord | undefined> {
  const entry = await store.bucket(MESH_BUCKET).read(converterKey(taskQueue));
  return entry && toRecord(entry);
}

export async function* readConverterRecords({ store }: Mesh): AsyncGenerator<ConverterRecord> {
  for await (const entry of scanAll(store.bucket(MESH_BUCKET), 'converter.*')) {
    const record = toRecord(entry);
    if (record) yield record;
  }
}

/** A damaged record counts as none, until the task queue's next node replaces it. */
function toRecord({ key, value }: Entry): ConverterRecord | undefined {
  const record = decodeIfSound<ConverterRecord>(value, `The record ${key}`);
  return typeof record?.taskQueue === 'string' && typeof record.digest === 'string' ? record : undefined;
}
