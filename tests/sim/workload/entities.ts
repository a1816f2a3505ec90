import * as wf from '../../../src/sdk/workflow';
import type { Action } from './actions';
import { track } from './requests';
import type { Planner } from './steps';

export const entitySteps = {
  /** Large values seal segments, and make the header a large write. */
  tally: {
    weight: 3,
    plan: (planner: Planner) => ({ padding: 'e'.repeat(planner.depth === 0 ? Math.min(planner.bytes(), 3_000) : 0) }),
    async run({ padding }: { padding: string }) {
      const document = wf.entity();
      document.append('seen', document.increment('count'));
      if (padding) document.set('padding', padding);
    },
  },
};

export const entityActions: Record<string, Action> = {
  changeEntity: {
    weight: 3,
    perform(world, { process: sender, client }, workflowId) {
      // The label is the field, so that the change can be told from every other.
      const change = () =>
        track(world, { kind: 'entity', workflowId, sender }, (label) =>
          client.entities.increment(workflowId, ['outside', label]),
        );
      return Promise.all(Array.from({ length: world.dice.between(1, 3) }, change));
    },
  },

  record: {
    weight: 1.5,
    async perform(world, { process: sender, client }) {
      const { dice, config } = world;
      const workflowId = world.label('record');
      const options = { workflowId, taskQueue: dice.pick(config.taskQueues) };
      const openMs = dice.scale(1, 20_000);
      const { value: runId } = await track(
        world,
        { kind: 'start', workflowId, sender },
        async (label) =>
          (await client.workflow.start('record', { ...options, args: [{ label, openMs }] })).firstExecutionRunId,
      );
      if (!runId) return;
      const handle = client.workflow.getHandle(workflowId);
      const thread = () =>
        track(world, { kind: 'thread', workflowId, sender, runId, waitsForRun: true }, (threadId) =>
          handle.executeThread('bump', { threadId, args: [dice.maybe(0.6, dice.scale(1, 3_000)) ?? 0] }),
        );
      await Promise.all([
        track(world, { kind: 'published', workflowId, sender, runId, waitsForRun: true }, () => handle.result()),
        ...Array.from({ length: dice.between(1, 5) }, thread),
      ]);
    },
  },

  delete: {
    weight: 0.7,
    async perform(world, { process: sender, client }, workflowId) {
      const chainId = world.ledger.runsOf(workflowId).at(-1)?.header.chainId;
      if (!chainId) return;
      const handle = client.workflow.getHandle(workflowId, undefined, { firstExecutionRunId: chainId });
      const descendants = world.dice.chance(0.5);
      await track(world, { kind: 'delete', workflowId, sender, runId: chainId }, () => handle.delete({ descendants }));
    },
  },
};
