import { isDeepStrictEqual } from 'node:util';
import { type RunRecord, valueOf } from '../world/ledger';
import type { World } from '../world/world';
import type { Check } from './check';

/** The worker activities that a job and its children have called, through all their checkpoints. */
function callsOf(world: World, runs: RunRecord[]): string[] {
  return runs.flatMap((run) => [
    ...run.all('activityScheduled').map(({ activityId }) => activityId!),
    ...run.all('childRequested').flatMap(({ runId }) => callsOf(world, world.ledger.chain(runId))),
  ]);
}

export const jobsFollowTheirGraph: Check = {
  atEnd(demand, world) {
    const { requests, ledger } = world;
    for (const { workflowId, order, outcome } of requests) {
      if (!order) continue;
      const runs = ledger.runsOf(workflowId);
      demand(runs.length > 0 || outcome !== 'acknowledged', () => `"${workflowId}" was acknowledged, not stored`);
      if (runs.length === 0) continue;
      if (runs.length > 1) world.count('checkpoint');
      const closed = runs.at(-1)!.find('closed')!.outcome;
      const data = closed.status === 'COMPLETED' ? valueOf(closed.result).data : closed.status;

      const approval = requests.find((other) => other.kind === 'approve' && other.workflowId === workflowId)!;
      const mustBeHeard = order.isPatient && approval.outcome === 'acknowledged';
      const isHeard = mustBeHeard || runs.some((run) => run.find('hookRead'));
      const fee = isHeard && order.fee > 50 ? order.fee : 0;
      const due = { paid: order.turns, credited: order.turns, fee, spun: order.spins };
      demand(
        isDeepStrictEqual(data, due),
        () => `"${workflowId}" ended with ${JSON.stringify(data)}, not ${JSON.stringify(due)}`,
      );

      const calls = callsOf(world, runs).sort().join();
      const dueCalls = [...(fee ? ['charge', 'collect'] : []), 'credit', ...Array(order.turns).fill('debit')].join();
      demand(calls === dueCalls, () => `"${workflowId}" called [${calls}], not [${dueCalls}]`);
    }
  },
};
