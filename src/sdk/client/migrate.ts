import { sentBy } from '../../access/acting';
import type { Call } from '../../access/core';
import { serviceError } from '../../access/errors';
import { findOpenTarget } from '../../access/lookup';
import { delay } from '../../base/clock';
import { checkBoolean, knownOptions } from '../../base/option-checks';
import { show } from '../../base/show';
import type { Target } from '../../engine/events';
import { audited } from '../../storage/audit/audited';
import { backoffMs } from '../../storage/retries';
import { checkReplay, checkServes, type Destination, detailsOfCode, findDestination } from './replay-check';

/** The options of `handle.migrate()`. */
export interface WorkflowMigrateOptions {
  /** A deployed version, or `null` for the code that ships with the nodes. */
  version: string | null;
  /** Kept in the history. */
  reason?: string;
  /** Only replays the run, and moves nothing. */
  dryRun?: boolean;
}

/** What `handle.migrate()` did. */
export interface Migration {
  runId: string;
  /** The version that the run was on. Unset for the nodes' own code. */
  fromVersion?: string;
  /** False if the run was on that code already. In a dry run, whether it would be moved. */
  moved: boolean;
}

const MAX_TRIES = 10;
const ABORTED = 10;
const checkOptions = knownOptions('A migration', ['version', 'reason', 'dryRun']);

/** Checks all that does not depend on the run. */
export function prepareMigration(call: Call, options: WorkflowMigrateOptions): Promise<Destination> {
  checkOptions(options);
  const { version, reason = '', dryRun } = options;
  if (typeof reason !== 'string') throw new TypeError(`reason must be a string, but is ${show(reason)}.`);
  checkBoolean(dryRun, 'dryRun');
  return findDestination(call, version, 'Migrating a run');
}

/** Replays the open run on the other code, and moves it there. Throws a `ValueError` if it does not fit. */
export function migrateRun(
  call: Call,
  target: Target,
  destination: Destination,
  options: Omit<WorkflowMigrateOptions, 'version'>,
): Promise<Migration> {
  const details = detailsOfCode(destination?.version ?? null);
  const action = { action: 'migrate', target: target.workflowId, reason: options.reason, details };
  const work = (): Promise<Migration> => migrate(call, target, destination, options);
  return options.dryRun ? work() : audited(call, action, work, (migration) => ({ ...migration }));
}

async function migrate(
  call: Call,
  target: Target,
  destination: Destination,
  { reason, dryRun }: Omit<WorkflowMigrateOptions, 'version'>,
): Promise<Migration> {
  const { mesh, sender, storeRetry } = call;
  const { workflowId } = target;
  const version = destination?.version;
  for (let tries = 1; tries <= MAX_TRIES; tries++) {
    const run = await findOpenTarget(call, target);
    const { runId, eventCount: replayedCount } = run;
    const migration = { runId, fromVersion: run.version, moved: run.version !== version };
    if (migration.moved) {
      checkServes(destination, run);
      await checkReplay(call, workflowId, run, replayedCount, version);
    }
    if (dryRun) return migration;
    // A run that seems to be there already gets the request too, since only a commit proves that what was read is current.
    const stamp = { id: mesh.random.token(), sentAtMs: mesh.clock.now(), ...sentBy(call.actor) };
    const request = { kind: 'migrate', ...stamp, workflowId, runId, version, reason } as const;
    const receipt = await sender.submit(
      run.taskQueue,
      { ...request, replayedCount: migration.moved ? replayedCount : 0 },
      storeRetry,
    );
    if (!receipt.refused) return migration;
    await delay(mesh.clock, backoffMs(1) * mesh.random.fraction());
  }
  throw serviceError(`Workflow "${workflowId}" changed after each of ${MAX_TRIES} replays. Try again.`, ABORTED);
}
