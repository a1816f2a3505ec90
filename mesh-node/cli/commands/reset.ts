import { Option } from 'commander';
import type { WorkflowResetOptions } from '../../../src/sdk/client';
import { defineCommand } from '../command';
import { RUN_ID, wholeNumber } from '../flags';
import { oneLine } from '../output';

export const reset = defineCommand<WorkflowResetOptions>({
  usage: 'reset <workflowId>',
  summary: 'Run a workflow again from an earlier event, as a new run',
  examples: ['jetmesh reset order-1 --event-id 7 --reason "bad deploy"'],
  options: [
    RUN_ID,
    new Option('-e, --event-id <id>', 'an ID from "jetmesh history", or first, or last')
      .argParser((text) => (text === 'first' || text === 'last' ? text : wholeNumber()(text)))
      .makeOptionMandatory(),
    new Option('--reason <text>', "kept in the old run's history"),
    new Option('--no-reapply-signals', 'drop the signals that came after the event'),
  ],
  async run({ args: [workflowId], flags: { eventId, reason, reapplySignals }, handle, print }) {
    const runId = await (await handle()).reset({ eventId, reason, reapplySignals });
    print({ workflowId, runId }, oneLine(`Reset ${workflowId}; its new run is ${runId}`));
  },
});
