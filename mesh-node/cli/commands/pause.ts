import { Option } from 'commander';
import { BATCH_OPTIONS, type BatchFlags, isBatch, runBatch } from '../batch';
import { defineCommand } from '../command';
import { RUN_ID } from '../flags';
import { oneLine, remark } from '../output';

type PauseFlags = BatchFlags & { reason?: string };

const OPTIONS = [RUN_ID, new Option('--reason <text>', 'kept in the history and the audit log'), ...BATCH_OPTIONS];

export const pause = defineCommand<PauseFlags>({
  usage: 'pause [workflowId]',
  summary: "Hold a workflow's code and its activities until it is resumed; signals are kept",
  examples: ['jetmesh pause order-1 --reason "the bank is down"', `jetmesh pause --query "WorkflowType = 'order'"`],
  options: OPTIONS,
  async run(invocation) {
    const { args, flags, handle, print } = invocation;
    const [workflowId] = args;
    const { reason } = flags;
    if (isBatch(workflowId, flags))
      return runBatch(invocation, ['Pause', 'Paused'], (workflows, batch) => workflows.pauseAll({ ...batch, reason }));
    const changed = await (await handle()).pause({ reason });
    const text = changed ? `Paused ${workflowId}` : `An operator has paused ${workflowId} already.`;
    print({ workflowId, changed }, oneLine(text));
  },
});

export const resume = defineCommand<PauseFlags>({
  usage: 'resume [workflowId]',
  summary: 'Let a workflow go on that an operator has paused',
  examples: ['jetmesh resume order-1', `jetmesh resume --query 'PausedByOperator = true' --rate 20`],
  options: OPTIONS,
  async run(invocation) {
    const { args, flags, handle, print } = invocation;
    const [workflowId] = args;
    const { reason } = flags;
    if (isBatch(workflowId, flags))
      return runBatch(invocation, ['Resume', 'Resumed'], (workflows, batch) =>
        workflows.resumeAll({ ...batch, reason }),
      );
    const run = await handle();
    const changed = await run.resume({ reason });
    print(
      { workflowId, changed },
      oneLine(changed ? `Resumed ${workflowId}` : `No operator has paused ${workflowId}.`),
    );
    if (!changed && (await run.describe()).paused)
      remark('A bug has paused it. It goes on when a node with fixed code joins; "jetmesh describe" shows the cause.');
  },
});
