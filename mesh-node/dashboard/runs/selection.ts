import { useState } from 'preact/hooks';
import type { RunSummary } from '../../http/types';
import { formatCount } from '../lib/format';
import { toast } from '../lib/toast';

/** A query takes no more values. */
const MAX_SELECTED = 1_000;

export interface Selection {
  runs: RunSummary[];
  has(run: RunSummary): boolean;
  set(runs: RunSummary[], isSelected: boolean): void;
}

/** The ticked runs, whichever page or search they were on. A batch takes one run of a workflow id, and so does this. */
export function useSelection(): Selection {
  const [selected, setSelected] = useState(() => new Map<string, RunSummary>());
  return {
    runs: [...selected.values()],
    has({ workflowId, runId, status }) {
      const ticked = selected.get(workflowId);
      // The tick goes with a workflow that continues as new.
      return ticked?.runId === runId || (ticked?.status === 'RUNNING' && status === 'RUNNING');
    },
    set: (runs, isSelected) =>
      setSelected((before) => {
        const after = new Map(before);
        for (const run of runs) {
          if (isSelected) after.set(run.workflowId, run);
          else after.delete(run.workflowId);
        }
        if (after.size <= MAX_SELECTED) return after;
        toast(`At most ${formatCount(MAX_SELECTED)} runs can be selected. For more, search for them.`, 'red');
        return new Map(before);
      }),
  };
}
