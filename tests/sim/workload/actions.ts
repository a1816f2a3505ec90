import type { WorkflowOptions } from '../../../src/sdk/client';
import { withRetries, retryStoreFor } from '../../../src/storage/retries';
import type { SimClient } from '../world/fleet';
import type { World } from '../world/world';
import { entityActions } from './entities';
import { pickFairness } from './fairness';
import { job } from './graphs';
import { resume } from './hooks';
import { operate } from './outages';
import { amend, note, planProgram, seenNotes } from './program';
import { type Request, track } from './requests';
import { Planner } from './steps';
import { throttle } from './throttles';
import { migration } from './versions';

export const SCHEDULE = { everyMs: 2_000, times: 3 };

/** Something that a client does, to one of the few workflow ids that all clients share. */
export interface Action {
  weight: number;
  perform(world: World, by: SimClient, workflowId: string): Promise<unknown>;
}

function startOptions(world: World, workflowId: string): WorkflowOptions {
  const { dice, config } = world;
  return {
    workflowId,
    taskQueue: dice.pick(config.taskQueues),
    workflowIdReusePolicy: dice.pick([undefined, undefined, 'ALLOW_DUPLICATE_FAILED_ONLY']),
    workflowRunTimeout: dice.maybe(0.1, dice.scale(200, 10_000)),
    startDelay: dice.maybe(0.1, dice.scale(50, 2_000)),
    retry: dice.maybe(0.15, { maximumAttempts: 2, initialInterval: 200 }),
    priority: pickFairness(world, 0.7),
  };
}

function awaitResult(world: World, { process: sender, client }: SimClient, workflowId: string, runId: string) {
  return track(world, { kind: 'result', workflowId, sender, runId, waitsForRun: true }, () =>
    client.workflow.getHandle(workflowId, undefined, { firstExecutionRunId: runId }).result(),
  );
}

function read(world: World, { process: sender, client }: SimClient, workflowId: string, runId: string) {
  return track(world, { kind: 'read', workflowId, sender, runId, waitsForRun: true }, async () => {
    const entries = [];
    for await (const entry of client.workflow.getHandle(workflowId, runId, { followRuns: false }).readStream()) {
      entries.push(entry);
    }
    return entries;
  });
}

function signal(world: World, { process: sender, client }: SimClient, workflowId: string, bytes = 0): Promise<Request> {
  return track(world, { kind: 'signal', workflowId, sender }, (label) =>
    client.workflow.getHandle(workflowId).signal(note, { label, padding: 's'.repeat(bytes) }),
  );
}

function update(world: World, { process: sender, client }: SimClient, workflowId: string): Promise<Request> {
  const { dice } = world;
  const sent = { isInvalid: dice.chance(0.2), waitMs: dice.maybe(0.3, dice.scale(1, 1_000)) };
  return track(world, { kind: 'update', workflowId, sender, waitsForRun: true }, (label) =>
    client.workflow.getHandle(workflowId).executeUpdate(amend, { args: [{ label, ...sent }], updateId: label }),
  );
}

export function query(world: World, { process: sender, client }: SimClient, workflowId: string, kind = 'query') {
  const runId = world.ledger.runsOf(workflowId).at(-1)?.header.runId;
  return (
    runId &&
    track(world, { kind, workflowId, sender, runId }, () =>
      client.workflow.getHandle(workflowId, runId).query(seenNotes),
    )
  );
}

export const actions: Record<string, Action> = {
  start: {
    weight: 4,
    async perform(world, by, workflowId) {
      const { dice } = world;
      const plan = planProgram(world);
      const workflowIdConflictPolicy = dice.pick(['FAIL', 'FAIL', 'USE_EXISTING', 'TERMINATE_EXISTING']);
      const options = { ...startOptions(world, workflowId), workflowIdConflictPolicy, args: [plan] };
      const mayJoin = workflowIdConflictPolicy === 'USE_EXISTING';
      const { value: runId } = await track(
        world,
        { kind: 'start', label: plan.label, workflowId, sender: by.process, mayJoin },
        async () =>
          (await by.client.workflow.start(dice.pick(['program', 'rareProgram']), options)).firstExecutionRunId,
      );
      if (!runId) return;
      const writes = /"(write|prints)"/.test(JSON.stringify(plan.steps));
      await Promise.all([awaitResult(world, by, workflowId, runId), writes && read(world, by, workflowId, runId)]);
    },
  },

  signalWithStart: {
    weight: 1,
    perform: (world, { process: sender, client }, workflowId) =>
      track(world, { kind: 'signal', workflowId, sender }, async (label) => {
        const options = { ...startOptions(world, workflowId), args: [planProgram(world)] };
        await client.workflow.signalWithStart('program', { ...options, signal: note, signalArgs: [{ label }] });
      }),
  },

  /** Twice, with an id of its own, as a publisher does that is unsure of the first. */
  publishStart: {
    weight: 1,
    async perform(world, by) {
      const { process: sender, client } = by;
      const workflowId = world.label('published');
      const plan = planProgram(world, 1);
      const body = Buffer.from(JSON.stringify({ workflowType: 'program', workflowId, args: [plan] }));
      const publish = (): Promise<void> =>
        client.core.call(({ mesh }) =>
          withRetries(retryStoreFor(mesh.clock, 5_000), () => mesh.starts.send('main', body)),
        );
      await track(world, { kind: 'publish', label: plan.label, workflowId, sender }, () => publish().then(publish));
      if (world.dice.chance(0.5)) await signal(world, by, workflowId);
    },
  },

  /** None waits for the one before. A long burst spills the run's receipts into pages. */
  messages: {
    weight: 6,
    perform(world, by, workflowId) {
      const { dice } = world;
      const count = dice.chance(0.02) ? 55 : dice.between(1, 4);
      const bytes = (): number => (count < 5 ? new Planner(world, 0).bytes() : 0);
      const send = () => (dice.chance(0.25) ? update(world, by, workflowId) : signal(world, by, workflowId, bytes()));
      return Promise.all(Array.from({ length: count }, send));
    },
  },

  resume,
  ...entityActions,
  throttle,
  operate,
  job,
  migration,

  query: { weight: 2, perform: async (world, by, workflowId) => query(world, by, workflowId) },

  describe: {
    weight: 0.5,
    perform: (world, { process: sender, client }, workflowId) =>
      track(world, { kind: 'describe', workflowId, sender }, () => client.workflow.getHandle(workflowId).describe()),
  },

  cancel: {
    weight: 1,
    async perform(world, { process: sender, client }, workflowId) {
      const runId = world.ledger.runsOf(workflowId).at(-1)?.header.runId;
      if (!runId) return;
      await track(world, { kind: 'cancel', workflowId, sender, runId }, () =>
        client.workflow.getHandle(workflowId, runId).cancel(),
      );
    },
  },

  reset: {
    weight: 1.5,
    async perform(world, by, workflowId) {
      const { dice } = world;
      const eventId = dice.pick(['first', 'last', 'last', 'failed', 3, 6]);
      const { value: runId } = await track(world, { kind: 'reset', workflowId, sender: by.process }, async (label) => {
        const options = { eventId, reapplyUpdates: dice.chance(0.3), requestId: dice.maybe(0.4, label) };
        const reset = () => by.client.workflow.getHandle(workflowId).reset(options);
        const first = await reset();
        // The repeat may find the workflow deleted or started anew, but must not reset the same chain again.
        const chainId = world.ledger.runs.get(first)!.header.chainId;
        const again = by.client.workflow.getHandle(workflowId, undefined, { firstExecutionRunId: chainId });
        const second = options.requestId && (await again.reset(options).catch(() => first));
        if (second && second !== first)
          world.fail('A reset takes effect once, and loses no signal', `${label} made two runs`);
        return first;
      });
      if (runId) await awaitResult(world, by, workflowId, world.ledger.runs.get(runId)!.header.chainId);
    },
  },

  schedule: {
    weight: 0.5,
    perform(world, { process: sender, client }) {
      const { dice, config } = world;
      const scheduleId = world.label('schedule');
      const taskQueue = dice.pick(config.taskQueues);
      return track(world, { kind: 'schedule', label: scheduleId, workflowId: scheduleId, sender }, async () => {
        await client.schedule.create({
          scheduleId,
          spec: { intervals: [{ every: SCHEDULE.everyMs }] },
          action: { type: 'startWorkflow', workflowType: 'program', taskQueue, args: [planProgram(world, 2)] },
          policies: { overlap: dice.pick(['ALLOW_ALL', 'BUFFER_ALL']), catchupWindow: '100 years' },
          state: { remainingActions: SCHEDULE.times },
        });
      });
    },
  },

  terminate: {
    weight: 1,
    perform: (world, { process: sender, client }, workflowId) =>
      track(world, { kind: 'terminate', workflowId, sender }, (label) =>
        client.workflow.getHandle(workflowId).terminate(label, { descendants: world.dice.chance(0.5) }),
      ),
  },
};
