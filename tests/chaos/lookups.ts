// What the rules share.
import type { ActivityEntry, ClientEntry, FaultEntry, RunHistory } from './evidence';

/** A process that is stopped between its last check and an activity's first line cannot know what it has missed. */
export const FROZEN_MID_TURN_MS = 1_000;

/** For so long after a fault is mended, nodes may still be finding their way back. */
export const AFTERMATH_MS = 3_000;

export const isBlock = ({ name }: FaultEntry) => name.startsWith('block-loop');

export function faultsDuring(faults: FaultEntry[], fromMs: number, toMs: number) {
  return faults.filter((fault) => fault.fromMs <= toMs && fromMs < fault.toMs + AFTERMATH_MS);
}

export function groupBy<T>(items: T[], keyOf: (item: T) => string) {
  const groups = new Map<string, T[]>();
  for (const item of items) if (!groups.get(keyOf(item))?.push(item)) groups.set(keyOf(item), [item]);
  return groups;
}

export function ofKind<T extends ClientEntry | ActivityEntry, K extends T['kind']>(entries: T[], kind: K) {
  return entries.filter((entry) => entry.kind === kind) as Extract<T, { kind: K }>[];
}

export const ofType = (run: RunHistory, type: string) => run.events.filter((event) => event.type === type);
export const byWorkflow = <T extends { workflowId: string }>(items: T[]) => groupBy(items, (item) => item.workflowId);
export const resultsOf = (clients: ClientEntry[]) =>
  new Map(ofKind(clients, 'result').map((one) => [one.workflowId, one]));
export const beginsOf = (log: ActivityEntry[]) => groupBy(ofKind(log, 'begin'), ({ runId, seq }) => `${runId}/${seq}`);
export const same = (a: unknown, b: unknown) => JSON.stringify(a) === JSON.stringify(b);
