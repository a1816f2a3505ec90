import { Option } from 'commander';
import type { WorkflowResetOptions } from '../../../src/sdk/client';
import type { ResetPreview } from '../../../src/sdk/client/reset-preview';
import { BATCH_ID, type BatchFlags, batchOptionsWithDryRun, isBatch, runBatch } from '../batch';
import { defineCommand } from '../command';
import { RUN_ID, wholeNumber } from '../flags';
import { oneLine, table } from '../output';
import { DESTINATION_OPTIONS, type DestinationFlags, versionOf } from './migrate';

type Flags = Omit<WorkflowResetOptions, 'version'> & DestinationFlags & BatchFlags & { runId?: string };

export const reset = defineCommand<Flags>({
  usage: 'reset [workflowId]',
  summary: 'Run a workflow again from an earlier event, as a new run',
  examples: [
    'jetmesh reset order-1 --event-id 7 --reason "bad deploy"',
    `jetmesh reset --query "ExecutionStatus = 'Failed' AND WorkflowVersion = 'v2'" --event-id failed --to v3`,
  ],
  isAction: true,
  options: [
    RUN_ID,
    new Option(
      '-e, --event-id <id>',
      'an ID from "jetmesh history", first, last, or failed for the step that failed',
    ).argParser((text) => (['first', 'last', 'failed'].includes(text) ? text : wholeNumber()(text))),
    new Option('--before-version <version>', "go back to before this version's first decision").conflicts('eventId'),
    ...DESTINATION_OPTIONS,
    new Option('--reason <text>', 'kept with both runs'),
    new Option('--no-reapply-signals', 'drop the signals that came after the event'),
    new Option('--reapply-updates', 'give the new run the updates that came after the event'),
    new Option('--request-id <id>', 'makes it safe to ask again').conflicts('query'),
    ...batchOptionsWithDryRun('only show what would be done again, and what dropped'),
    BATCH_ID,
  ],
  async run(invocation) {
    const { args, flags, handle, print } = invocation;
    const [workflowId] = args;
    const { eventId, beforeVersion, reason, reapplySignals, reapplyUpdates, requestId } = flags;
    if ((eventId ?? beforeVersion) === undefined)
      throw new Error('Say where to go back to: give --event-id or --before-version.');
    const options = { eventId, beforeVersion, version: versionOf(flags), reason, reapplySignals, reapplyUpdates };
    if (isBatch(workflowId, flags, { hasDryRun: true })) {
      return runBatch(
        invocation,
        ['Reset', 'Reset'],
        (workflows, batch) => workflows.resetAll({ ...batch, ...options }),
        {
          includesClosed: true,
          once: true,
        },
      );
    }
    if (flags.dryRun) {
      const { previewReset } =
        require('../../../src/sdk/client/reset') as typeof import('../../../src/sdk/client/reset');
      const { core } = await invocation.client();
      const preview = await core.call((call) => previewReset(call, { workflowId, runId: flags.runId }, options));
      return print(preview, describePreview(preview, flags));
    }
    const runId = await (await handle()).reset({ ...options, requestId });
    print({ workflowId, runId }, oneLine(`Reset ${workflowId}; its new run is ${runId}`));
  },
});

function describePreview(preview: ResetPreview, { reapplySignals, reapplyUpdates }: Flags): string {
  const fate = (isReapplied?: boolean): string => (isReapplied ? 'Delivered again' : 'Dropped');
  const rows = [
    ...(preview.terminates ? [['Terminated', `run ${preview.latestRunId}`]] : []),
    ...preview.repeated.map(({ kind, name, count, succeeded }) => [
      'Done again',
      `${kind} ${name}`,
      `${count}, of which ${succeeded} had succeeded`,
    ]),
    ...preview.signals.map(({ name, count }) => [fate(reapplySignals), `signal ${name}`, count]),
    ...preview.updates.map(({ name, count }) => [fate(reapplyUpdates), `update ${name}`, count]),
    ...(preview.dropsCancel ? [['Dropped', 'the request to cancel']] : []),
    ...(preview.unlisted > 0 ? [['Not listed', `${preview.unlisted} more names`]] : []),
  ];
  return `Nothing was changed. A reset would go back to before event ${preview.eventId}.\n${table(rows, '  ')}`;
}
