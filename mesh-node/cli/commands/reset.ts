import { Option } from 'commander';
import type { WorkflowResetOptions } from '../../../src/sdk/client';
import { BATCH_ID, BATCH_OPTIONS, type BatchFlags, isBatch, runBatch } from '../batch';
import { defineCommand } from '../command';
import { RUN_ID, wholeNumber } from '../flags';
import { oneLine } from '../output';
import { DESTINATION_OPTIONS, type DestinationFlags, versionOf } from './migrate';

export const reset = defineCommand<Omit<WorkflowResetOptions, 'version'> & DestinationFlags & BatchFlags>({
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
    ...BATCH_OPTIONS,
    BATCH_ID,
  ],
  async run(invocation) {
    const { args, flags, handle, print } = invocation;
    const [workflowId] = args;
    const { eventId, beforeVersion, reason, reapplySignals, reapplyUpdates, requestId } = flags;
    if ((eventId ?? beforeVersion) === undefined)
      throw new Error('Say where to go back to: give --event-id or --before-version.');
    const options = { eventId, beforeVersion, version: versionOf(flags), reason, reapplySignals, reapplyUpdates };
    if (isBatch(workflowId, flags)) {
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
    const runId = await (await handle()).reset({ ...options, requestId });
    print({ workflowId, runId }, oneLine(`Reset ${workflowId}; its new run is ${runId}`));
  },
});
