import { OWN_CODE } from '../workload/versions';
import { valueOf } from '../world/ledger';
import type { Check } from './check';

/** That a migrated run fits its new code is part of G8, and that it repeats no activity is part of G4. */
export const migrationsHold: Check = {
  onCommit(demand, _, { run, events }) {
    if (run.header.workflowType !== 'billing' || events.length === 0) return;
    let version = run.find('started')!.version;
    for (const event of run.events) {
      if (event.type === 'migrated') {
        demand(event.from === version, () => `${run.name} was moved from ${event.from}, but was on ${version}`);
        version = event.to;
      }
      if (event.type !== 'activityScheduled') continue;
      const { code } = valueOf(event.args[0]);
      demand(code === (version ?? OWN_CODE), () => `${run.name} was on ${version}, but ${code} made its decision`);
    }
    demand(run.header.version === version, () => `${run.name} says it is on ${run.header.version}, not ${version}`);
  },

  onAnswer(demand, { ledger }, { kind, outcome, label, value }) {
    if (kind !== 'migrate' || outcome !== 'acknowledged') return;
    const run = ledger.runs.get(value.runId)!;
    const versions = [run.find('started')!.version, ...run.all('migrated').map(({ to }) => to)];
    demand(versions.includes(value.version ?? undefined), () => `${label} was acknowledged, not stored`);
  },

  atRest(demand, { ledger }) {
    for (const run of ledger.openRuns.filter((open) => open.events.at(-1)!.type === 'migrated')) {
      const { paused, hasNews, version } = run.header;
      // v2 has no bug, but a node can die while it tries that code, and the run is then set aside for a while.
      const isTried = paused ? version !== 'v2' || paused.harm !== undefined : !hasNews;
      demand(isTried, () => `Nothing is queued, but the new code of ${run.name} has not had its turn`);
    }
  },

  atEnd(demand, { ledger, requests }) {
    for (const { kind, workflowId, label, outcome } of requests) {
      if (kind !== 'migrate') continue;
      const moves = ledger.runsOf(workflowId).flatMap((run) => (run.isReset ? [] : run.all('migrated')));
      const effects = moves.filter(({ reason }) => reason === label).length;
      demand(effects <= Number(outcome !== 'refused'), () => `${label} was ${outcome}, and made ${effects} moves`);
    }
  },
};
