import { Option } from 'commander';
import { BATCH_ID, BATCH_OPTIONS, type BatchFlags, isBatch, runBatch } from '../batch';
import { defineCommand } from '../command';
import { RUN_ID } from '../flags';
import { INPUT_OPTIONS, type InputFlags, readInput } from '../input';
import { oneLine, showValue } from '../output';
import { warnIfUnhandled } from '../unhandled-signal';

/** The id comes first, and is left out when a query picks the workflows. */
function readNameAndId(kind: string, args: string[], flags: BatchFlags): [name: string, workflowId: string] {
  const [name, workflowId] = args.toReversed();
  if (name === undefined || (workflowId ?? flags.query) === undefined)
    throw new Error(`Give a workflow id and the ${kind}'s name, or the name and --query.`);
  return [name, workflowId];
}

export const signal = defineCommand<InputFlags & BatchFlags & { idempotencyKey?: string; runId?: string }>({
  usage: 'signal [workflowId] [name]',
  summary: 'Send a signal to a workflow, or to all that match a query',
  examples: [`jetmesh signal order-1 approve --input '"Ada"'`, `jetmesh signal approve --query "Region = 'eu'"`],
  options: [
    RUN_ID,
    ...INPUT_OPTIONS,
    new Option('--idempotency-key <key>', 'makes it safe to send the signal again').conflicts('query'),
    ...BATCH_OPTIONS,
    BATCH_ID,
  ],
  async run(invocation) {
    const { flags, handle, print } = invocation;
    const [name, workflowId] = readNameAndId('signal', invocation.args, flags);
    const args = await readInput(flags);
    if (isBatch(workflowId, flags)) {
      return runBatch(
        invocation,
        ['Signal', 'Signalled'],
        (workflows, batch) => workflows.signalAll({ ...batch, signal: name, args }),
        { once: args },
      );
    }
    await (await handle()).signalWithOptions(name, { args, idempotencyKey: flags.idempotencyKey });
    print({ workflowId, signal: name }, oneLine(`Sent ${name} to ${workflowId}`));
    await warnIfUnhandled(await invocation.client(), { workflowId, runId: flags.runId }, name);
  },
});

export const query = defineCommand<InputFlags>({
  usage: 'query <workflowId> <name>',
  whileSlow: 'Waiting for a node of its task queue to answer',
  summary: 'Ask a workflow about its state',
  examples: ['jetmesh query order-1 status'],
  options: [RUN_ID, ...INPUT_OPTIONS],
  async run({ args: [, name], flags, handle, print }) {
    const args = await readInput(flags);
    const answer = await (await handle()).query(name, ...args);
    print(answer, showValue(answer));
  },
});

export const update = defineCommand<InputFlags & BatchFlags & { updateId?: string }>({
  usage: 'update [workflowId] [name]',
  whileSlow: "Waiting for a node of its task queue, or for the update's handler",
  summary: 'Send an update to a workflow and print its answer, or to all that match a query',
  examples: ['jetmesh update order-1 setQuantity --input 3', `jetmesh update reprice --query "Region = 'eu'"`],
  options: [
    RUN_ID,
    ...INPUT_OPTIONS,
    new Option('--update-id <id>', 'makes it safe to send the update again').conflicts('query'),
    ...BATCH_OPTIONS,
    BATCH_ID,
  ],
  async run(invocation) {
    const { flags, handle, print } = invocation;
    const [name, workflowId] = readNameAndId('update', invocation.args, flags);
    const args = await readInput(flags);
    if (isBatch(workflowId, flags)) {
      return runBatch(
        invocation,
        ['Update', 'Updated'],
        (workflows, batch) => workflows.updateAll({ ...batch, update: name, args }),
        { once: args },
      );
    }
    const answer = await (await handle()).executeUpdate(name, { args, updateId: flags.updateId });
    print(answer, showValue(answer));
  },
});

export const cancel = defineCommand<BatchFlags>({
  usage: 'cancel [workflowId]',
  isAction: true,
  summary: 'Ask a workflow to stop; it may clean up first',
  examples: ['jetmesh cancel order-1', `jetmesh cancel --query "WorkflowType = 'order'"`],
  options: [RUN_ID, ...BATCH_OPTIONS],
  async run(invocation) {
    const { args, flags, handle, print } = invocation;
    const [workflowId] = args;
    if (isBatch(workflowId, flags)) {
      return runBatch(invocation, ['Cancel', 'Asked to cancel'], (workflows, batch) => workflows.cancelAll(batch));
    }
    await (await handle()).cancel();
    print({ workflowId, cancelRequested: true }, oneLine(`Asked ${workflowId} to cancel`));
  },
});

const DESCENDANTS = new Option('--descendants', 'also terminate all that it has started, abandoned children included');

export const terminate = defineCommand<BatchFlags & { reason?: string; descendants?: boolean }>({
  usage: 'terminate [workflowId]',
  summary: 'End a workflow at once; no more of its code runs',
  examples: ['jetmesh terminate order-1 --reason "placed twice"', `jetmesh terminate --query 'Paused = true' --yes`],
  options: [RUN_ID, new Option('--reason <text>', 'kept in the history'), DESCENDANTS, ...BATCH_OPTIONS],
  async run(invocation) {
    const { args, flags, handle, print } = invocation;
    const [workflowId] = args;
    if (isBatch(workflowId, flags)) {
      return runBatch(invocation, ['Terminate', 'Terminated'], (workflows, batch) =>
        workflows.terminateAll({ ...batch, reason: flags.reason, descendants: flags.descendants }),
      );
    }
    await (await handle()).terminate(flags.reason, { descendants: flags.descendants });
    print({ workflowId, terminated: true }, oneLine(`Terminated ${workflowId}`));
  },
});

export const remove = defineCommand<BatchFlags & { descendants?: boolean }>({
  usage: 'delete [workflowId]',
  summary: 'Terminate a workflow if it is open, delete its history and entity, and free its id; erase does more',
  isAction: true,
  examples: ['jetmesh delete order-1', `jetmesh delete --query "WorkflowType = 'import' AND CloseTime < '2030-01-01'"`],
  options: [RUN_ID, DESCENDANTS, ...BATCH_OPTIONS],
  async run(invocation) {
    const { args, flags, handle, print } = invocation;
    const [workflowId] = args;
    const { descendants } = flags;
    if (isBatch(workflowId, flags)) {
      return runBatch(
        invocation,
        ['Delete', 'Deleted'],
        (workflows, batch) => workflows.deleteAll({ ...batch, descendants }),
        { includesClosed: true },
      );
    }
    await (await handle()).delete({ descendants });
    print({ workflowId, deleted: true }, oneLine(`Deleted ${workflowId}`));
  },
});
