// What a chaos run leaves on disk, one JSON object a line. It imports nothing from the engine, as the checker needs it.
import { createReadStream, openSync, writeSync } from 'node:fs';
import { join } from 'node:path';
import { createInterface } from 'node:readline';

export const FILES = {
  clients: 'clients.jsonl',
  activities: 'activities.jsonl',
  histories: 'histories.jsonl',
  throttles: 'throttles.jsonl',
  faults: 'faults.jsonl',
};

/** What a client asked for, and what it was told. */
export type ClientEntry = { atMs: number; workflowId: string } & (
  | { kind: 'asked' }
  | { kind: 'started' }
  | { kind: 'result'; value: any }
  /** The `n`th signal or update from `sender`. Without `acknowledged`, the client never learnt its fate. */
  | { kind: 'message'; sender: string; n: number; isUpdate?: boolean; acknowledged: boolean; answer?: number }
  /** The `n`th message from `sender` to the workflow's hook. One that `wasRepeated` may arrive after later ones. */
  | { kind: 'resumed'; sender: string; n: number; isRefused?: boolean; wasRepeated?: boolean }
  /** What adding 1 to the workflow's entity gave. Without `number`, the client never learnt its fate. */
  | { kind: 'ticket'; number?: number }
  /** The entity's count, once the workflow had closed. */
  | { kind: 'counted'; count: number }
  /** All that one reader got of the workflow's stream, and the values that it should be left with. */
  | { kind: 'read'; entries: StreamEntry[]; expected: string[] }
  /** The data that a graph's job must end with, and how often each of its workers must be called, a child's included. */
  | { kind: 'job'; data: Record<string, unknown>; calls: Record<string, number> }
  /** Money that the workflow must have moved, worked out by the client. */
  | { kind: 'owed'; from: string; to: string; amount: number }
  | { kind: 'error'; message: string }
);

export interface StreamEntry {
  type: 'chunk' | 'retry';
  runId: string;
  index: number;
  step?: number;
  value?: unknown;
}

/** One throttle, from the call that set it to the call that lifted it. */
export interface ThrottleEntry {
  taskQueue?: string;
  activity?: string;
  pause?: boolean;
  rate?: number;
  concurrency?: number;
  askedAtMs: number;
  confirmedAtMs: number;
  liftedAtMs: number;
  /** The nodes that confirmed it, each as `<pid> <task queue>`. */
  obeying: string[];
}

/** One fault, from its start until it was mended. */
export interface FaultEntry {
  name: string;
  /** `servers`, or a node or client with its number. */
  target: string;
  fromMs: number;
  toMs: number;
}

/** Written by the activities themselves. `token` names one execution, and is what it returns. */
export type ActivityEntry = { atMs: number; token: string; runId: string; seq: number } & (
  | {
      kind: 'begin';
      workflowId: string;
      attempt: number;
      activity: string;
      /** Unset for a local activity. */
      taskQueue?: string;
      pid: number;
      /** When the process began. */
      bornAtMs: number;
      /** How long ago the process's event loop last came round. */
      stalledMs: number;
    }
  /** A line in the bank's ledger. The bank ignores a key that it has seen. */
  | { kind: 'posting'; key: string; account: string; amount: number }
  | { kind: 'threw' }
  /** `wasCutOff` if the process has lately been unable to reach the records of throttles. */
  | { kind: 'end'; wasCutOff?: boolean }
);

/** One run, with its payloads decoded. */
export interface RunHistory {
  workflowId: string;
  runId: string;
  events: any[];
}

export interface Evidence {
  clients: ClientEntry[];
  activities: ActivityEntry[];
  /** The runs of one workflow id come oldest first. */
  histories: RunHistory[];
  throttles: ThrottleEntry[];
  faults: FaultEntry[];
}

/** Each line is one write to a file opened for appending, so processes can share it and SIGKILL loses nothing. */
export function appendTo(path: string) {
  const file = openSync(path, 'a');
  return (entry: object) => void writeSync(file, `${JSON.stringify(entry)}\n`);
}

export async function readLines<T>(path: string) {
  const entries: T[] = [];
  for await (const line of createInterface({ input: createReadStream(path) })) entries.push(JSON.parse(line));
  return entries;
}

export async function readEvidence(dir: string): Promise<Evidence> {
  return {
    clients: await readLines(join(dir, FILES.clients)),
    activities: await readLines(join(dir, FILES.activities)),
    histories: await readLines(join(dir, FILES.histories)),
    throttles: await readLines(join(dir, FILES.throttles)),
    faults: await readLines(join(dir, FILES.faults)),
  };
}
