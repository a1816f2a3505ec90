import { useRef } from 'preact/hooks';
import type { Diagram, DiagramNode } from '../../../src/sdk/graph-jobs/diagram';
import type { RunDescription } from '../../http/types';
import { ApiError, post, runPath } from '../lib/api';
import { readValue } from '../lib/codec';
import { type Loaded, useLoad } from '../lib/load';
import type { Timeline } from './timeline';

const EVERY_MS = 1_000;

export type NodeState = 'idle' | 'running' | 'completed' | 'failed' | 'abandoned';

/** A diagram with a run's progress. Graph jobs and flows give it in answer to a query. */
export interface Drawing extends Diagram {
  nodes: (DiagramNode & { state: NodeState; runs?: number; error?: string })[];
}

/**
 * Guesses whether a run is a graph job or a flow. A query makes a node replay the run, which viewing an ordinary
 * workflow should not cost. A job's type is `<app>:<topic>`, and the first thing that a flow does is to record its
 * plan.
 */
function mayHaveDrawing(run: RunDescription, { steps }: Timeline): boolean {
  const first = steps.find(({ kind }) => kind !== 'signal');
  const recordsPlan = first?.events[0].type === 'sideEffect' && typeof first.output?.[0] === 'object';
  return !run.paused && (run.type.includes(':') || recordsPlan);
}

async function readDrawing(run: RunDescription, signal: AbortSignal): Promise<Drawing | null> {
  try {
    const { result } = await post<{ result: unknown }>(runPath(run, '/queries/__jetmesh_diagram'), {}, signal);
    const drawing = (await readValue(result, signal)) as Drawing | null;
    // The shape is checked, since a workflow's default query handler may answer with anything.
    if (!Array.isArray(drawing?.nodes) || !Array.isArray(drawing.edges)) return null;
    // Workflow code does not run when its run is terminated, so it still reports steps as running.
    if (run.status !== 'RUNNING')
      for (const node of drawing.nodes) if (node.state === 'running') node.state = 'abandoned';
    return drawing;
  } catch (error) {
    if (error instanceof ApiError && error.code === 'queryFailed') return null;
    throw error;
  }
}

/** Loads a run's diagram, or null if it has none. While the diagram is shown, it is reloaded when the history grows. */
export function useDrawing(run: RunDescription, timeline: Timeline, isShown: boolean): Loaded<Drawing | null> {
  const latest = useRef({ run, isShown });
  latest.current = { run, isShown };
  const isWanted = isShown || mayHaveDrawing(run, timeline);
  const { data, error } = useLoad<{ drawing: Drawing | null; historyLength: number } | undefined>(
    async (signal, known) => {
      const { historyLength } = latest.current.run;
      if (!isWanted || (known && (!latest.current.isShown || known.historyLength === historyLength))) return known;
      return { historyLength, drawing: await readDrawing(latest.current.run, signal) };
    },
    [isWanted],
    EVERY_MS,
  );
  return { data: data?.drawing, error };
}
