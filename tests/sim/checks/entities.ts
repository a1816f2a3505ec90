import { isDeepStrictEqual } from 'node:util';
import type { StoredEntity } from '../../../src/engine/feature-records';
import { loadJson } from '../../../src/features/entities/changes';
import type { Request } from '../workload/requests';
import type { RunRecord } from '../world/ledger';
import type { World } from '../world/world';
import type { Check } from './check';

interface Document {
  count?: number;
  seen?: number[];
  padding?: string;
  outside?: Record<string, number>;
}

function documentOf(entity: StoredEntity | undefined): Document {
  return entity ? loadJson(entity.value) : {};
}

/** What the workload's changes come to. Folded here, so as not to take the engine's word for it. */
function foldChanges(run: RunRecord): Document {
  const document = documentOf(run.find('started')!.spec.entity);
  for (const event of run.events) {
    if (event.type !== 'entityChanged' && event.type !== 'entityChangedOutside') continue;
    const { path, operand } = loadJson<{ path: string[]; operand: any }>(event.value);
    if (path[0] === 'outside') (document.outside ??= {})[path[1]] = (document.outside[path[1]] ?? 0) + operand;
    else if (path[0] === 'count') document.count = (document.count ?? 0) + operand;
    else if (path[0] === 'seen') (document.seen ??= []).push(operand);
    else document.padding = operand;
  }
  return document;
}

/** The chains whose last document has the change. A chain keeps it through continue-as-new, retries and resets. */
function effectsOf({ ledger }: World, { workflowId, label }: Request): number {
  const lastRuns = new Map(ledger.runsOf(workflowId).map((run) => [run.header.chainId, run]));
  return [...lastRuns.values()].reduce((sum, run) => sum + (documentOf(run.header.entity).outside?.[label] ?? 0), 0);
}

export const entityChangedOnce: Check = {
  onCommit(demand, _, { run }) {
    const [stored, folded] = [documentOf(run.header.entity), foldChanges(run)];
    const told = (): string => JSON.stringify([stored, folded].map((it) => ({ ...it, padding: it.padding?.length })));
    demand(isDeepStrictEqual(stored, folded), () => `The entity of ${run.name} differs from its journal: ${told()}`);
    // Code that was shown a stale document would see one number twice.
    const isCounted = (stored.seen ?? []).every((count, index) => count === index + 1);
    demand(isCounted, () => `The code of ${run.name} counted [${stored.seen}]`);
  },

  onAnswer(demand, world, request) {
    const { kind, outcome, label, value } = request;
    if (kind !== 'entity' || outcome !== 'acknowledged') return;
    const effects = effectsOf(world, request);
    demand(value === 1 && effects === 1, () => `${label} was answered with ${value}, and took effect ${effects} times`);
  },

  atEnd(demand, world) {
    for (const request of world.requests.filter(({ kind }) => kind === 'entity')) {
      const { outcome, label } = request;
      const effects = effectsOf(world, request);
      const allowed = outcome === 'acknowledged' ? [1] : outcome === 'refused' ? [0] : [0, 1];
      demand(allowed.includes(effects), () => `${label} was ${outcome}, and took effect ${effects} times`);
    }
  },
};

export const threadsRunOnce: Check = {
  onCommit(demand, _, { run, events }) {
    const closed = events.at(-1);
    if (closed?.type !== 'closed' || closed.outcome.status !== 'COMPLETED') return;
    const [started, ended] = [run.all('threadStarted').length, run.all('threadClosed').length];
    demand(started === ended, () => `${run.name} completed with ${started - ended} threads open`);
  },

  onAnswer(demand, { ledger }, { kind, outcome, runId, label, value }) {
    if (outcome !== 'acknowledged' || (kind !== 'published' && kind !== 'thread')) return;
    const run = ledger.runs.get(runId!)!;
    if (kind === 'published') return demand(run.find('resultPublished'), () => `${label} was shown, not stored`);
    const rank = run.all('updateCompleted').findIndex(({ updateId }) => updateId === label) + 1;
    demand(value === rank, () => `${label} ended as number ${rank} in ${run.name}, but counted ${value}`);
  },

  atEnd(demand, { ledger, requests }) {
    for (const run of ledger.runs.values()) {
      if (run.header.workflowType !== 'record') continue;
      const accepted = run.all('updateAccepted').map(({ updateId }) => updateId);
      const { count = 0 } = documentOf(run.header.entity);
      demand(count === new Set(accepted).size, () => `${run.name} counted ${count} for the threads [${accepted}]`);
      const asked = requests.filter(({ kind, runId }) => kind === 'thread' && runId === run.header.runId);
      for (const { label } of asked.filter(({ outcome }) => outcome === 'failed')) {
        demand(!accepted.includes(label), () => `${label} ran in ${run.name}, but was said to have failed`);
      }
    }
  },
};

function openDescendants({ ledger }: World, run: RunRecord): RunRecord[] {
  const chain = ledger.chain(run.header.chainId);
  const found = chain.slice(0, chain.indexOf(run) + 1);
  const roots = found.length;
  for (const parent of found) {
    for (const { runId } of parent.all('childRequested'))
      found.push(...ledger.chain(runId).filter((child) => !found.includes(child)));
  }
  return found.slice(roots).filter(({ isOpen }) => isOpen);
}

/** That a deleted run does not start again is part of G1. */
export const endedForGood: Check = {
  onAnswer(demand, { ledger }, { kind, outcome, runId, label }) {
    if (kind !== 'delete' || outcome !== 'acknowledged') return;
    demand(ledger.chain(runId!).at(-1)!.header.deleted, () => `${label} was acknowledged, not stored`);
  },

  atRest(demand, world) {
    for (const run of world.ledger.runs.values()) {
      const outcome = run.find('closed')?.outcome;
      if (outcome?.status !== 'TERMINATED' || !outcome.descendants) continue;
      const spared = openDescendants(world, run);
      demand(spared.length === 0, () => `${spared[0].name} outlived its ancestor, ${run.name}`);
    }
    for (const { workflowId, deleted } of world.ledger.heads.values()) {
      demand(!deleted, () => `Nothing is queued, but a deleted run of "${workflowId}" waits to be removed`);
    }
  },
};
