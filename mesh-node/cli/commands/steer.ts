import { Option } from 'commander';
import { defineCommand } from '../command';
import { RUN_ID } from '../flags';
import { INPUT_OPTIONS, type InputFlags, readInput } from '../input';
import { oneLine, showValue } from '../output';

export const signal = defineCommand<InputFlags>({
  usage: 'signal <workflowId> <name>',
  summary: 'Send a signal to a workflow',
  examples: [`jetmesh signal order-1 approve --input '"Ada"'`],
  options: [RUN_ID, ...INPUT_OPTIONS],
  async run({ args: [workflowId, name], flags, handle, print }) {
    const args = await readInput(flags);
    await (await handle()).signal(name, ...args);
    print({ workflowId, signal: name }, oneLine(`Sent ${name} to ${workflowId}`));
  },
});

export const query = defineCommand<InputFlags>({
  usage: 'query <workflowId> <name>',
  summary: 'Ask a workflow about its state',
  examples: ['jetmesh query order-1 status'],
  options: [RUN_ID, ...INPUT_OPTIONS],
  async run({ args: [, name], flags, handle, print }) {
    const args = await readInput(flags);
    const answer = await (await handle()).query(name, ...args);
    print(answer, showValue(answer));
  },
});

export const update = defineCommand<InputFlags & { updateId?: string }>({
  usage: 'update <workflowId> <name>',
  summary: 'Send an update to a workflow, and print its answer',
  examples: ['jetmesh update order-1 setQuantity --input 3'],
  options: [RUN_ID, ...INPUT_OPTIONS, new Option('--update-id <id>', 'makes it safe to send the update again')],
  async run({ args: [, name], flags, handle, print }) {
    const args = await readInput(flags);
    const answer = await (await handle()).executeUpdate(name, { args, updateId: flags.updateId });
    print(answer, showValue(answer));
  },
});

export const cancel = defineCommand({
  usage: 'cancel <workflowId>',
  summary: 'Ask a workflow to stop; it may clean up first',
  examples: ['jetmesh cancel order-1'],
  options: [RUN_ID],
  async run({ args: [workflowId], handle, print }) {
    await (await handle()).cancel();
    print({ workflowId, cancelRequested: true }, oneLine(`Asked ${workflowId} to cancel`));
  },
});

export const terminate = defineCommand<{ reason?: string }>({
  usage: 'terminate <workflowId>',
  summary: 'End a workflow at once; no more of its code runs',
  examples: ['jetmesh terminate order-1 --reason "placed twice"'],
  options: [RUN_ID, new Option('--reason <text>', 'kept in the history')],
  async run({ args: [workflowId], flags, handle, print }) {
    await (await handle()).terminate(flags.reason);
    print({ workflowId, terminated: true }, oneLine(`Terminated ${workflowId}`));
  },
});
