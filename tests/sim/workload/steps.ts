import * as wf from '../../../src/sdk/workflow';
import type { Dice } from '../world/dice';
import type { World } from '../world/world';
import type { Chore } from './activities';
import { entitySteps } from './entities';
import { pickFairness } from './fairness';
import { hookSteps } from './hooks';
import { note, planProgram } from './program';

export const PLANTED_BUG = 'Planted bug';
const DAY_MS = 24 * 3_600_000;

/** What the steps of one run share. */
export interface Frame {
  /** The node runs the faulty version of the code. */
  readonly hasBugs: boolean;
  isReleased: boolean;
  notesSent: number;
  threads: Promise<unknown>[];
}

/** `plan` makes plain data, which may travel as JSON. `run` is workflow code, and must come to an end. */
interface Step<Data = any> {
  weight: number;
  /** The deepest nesting at which it is planned. */
  maxDepth?: number;
  plan(planner: Planner): Data;
  run(data: Data, frame: Frame): Promise<unknown>;
}

export type PlannedStep = [name: string, data: unknown];

export class Planner {
  readonly dice: Dice;

  constructor(
    readonly world: World,
    readonly depth: number,
  ) {
    this.dice = world.dice;
  }

  steps(count: number): PlannedStep[] {
    const choices = Object.entries(steps).filter(([, { maxDepth = Infinity }]) => this.depth <= maxDepth);
    return Array.from({ length: count }, () => this.step(this.dice.weighted(choices)[0]));
  }

  step(name: string): PlannedStep {
    return [name, steps[name].plan(this)];
  }

  nested(count: number): PlannedStep[] {
    return new Planner(this.world, this.depth + 1).steps(count);
  }

  /** Mostly nothing; sometimes enough to seal a segment, or to need a blob. */
  bytes(): number {
    return this.dice.chance(0.12) ? this.dice.pick([3_000, this.world.config.maxValueBytes ? 24_000 : 7_000]) : 0;
  }

  chore(): Chore {
    const { dice } = this;
    return {
      durationMs: dice.chance(0.4) ? 0 : dice.scale(5, 2_500),
      failures: dice.pick([0, 0, 0, 1, 2]),
      ignoresCancel: dice.chance(0.3),
      prints: dice.maybe(0.15, dice.pick(['afresh', 'resuming'])),
      resultBytes: this.bytes(),
      padding: this.depth === 0 ? 'a'.repeat(this.bytes()) : '',
    };
  }

  /** An attempt that can time out gets a limited number of others. */
  activityOptions(): wf.LocalActivityOptions {
    const { dice } = this;
    const maximumAttempts = dice.pick([1, 1, 3, undefined]);
    return {
      startToCloseTimeout: maximumAttempts && dice.chance(0.3) ? dice.scale(50, 2_000) : 60_000,
      scheduleToCloseTimeout: dice.maybe(0.15, dice.scale(100, 8_000)),
      retry: { maximumAttempts, initialInterval: dice.scale(10, 500), maximumInterval: 1_000 },
      cancellationType: dice.pick(['TRY_CANCEL', 'WAIT_CANCELLATION_COMPLETED', 'ABANDON']),
    };
  }
}

/** A step that fails is passed over, unless its scope was cancelled. */
export async function runSteps(planned: PlannedStep[], frame: Frame): Promise<void> {
  for (const [name, data] of planned) {
    try {
      await steps[name].run(data, frame);
    } catch (error) {
      const isCancelled = wf.isCancellation(error) && wf.CancellationScope.current().consideredCancelled;
      if (isCancelled || !(error instanceof wf.TemporalFailure)) throw error;
    }
  }
}

const step = <Data>(definition: Step<Data>): Step => definition;

const steps: Record<string, Step> = {
  activity: step({
    weight: 8,
    plan(planner) {
      const { dice, world } = planner;
      const chore = { ...planner.chore(), beatMs: dice.maybe(0.25, 200) };
      const options: wf.ActivityOptions = {
        ...planner.activityOptions(),
        taskQueue: dice.pick(world.config.taskQueues),
        scheduleToStartTimeout: dice.maybe(0.1, dice.scale(20, 5_000)),
        priority: { priorityKey: dice.maybe(0.1, 1), ...pickFairness(world, 0.3) },
      };
      if (chore.beatMs) options.heartbeatTimeout = options.retry!.maximumAttempts ? dice.pick([100, 600]) : 600;
      return { chore, options };
    },
    run: ({ chore, options }) => wf.scheduleActivity('work', [chore], options),
  }),

  localActivity: step({
    weight: 4,
    plan: (planner) => ({ chore: planner.chore(), options: planner.activityOptions() }),
    run: ({ chore, options }) => wf.scheduleLocalActivity('work', [chore], options),
  }),

  timer: step({
    weight: 3,
    plan: ({ dice }) => (dice.chance(0.15) ? dice.pick([90_000, 90 * DAY_MS, 3_000 * DAY_MS]) : dice.scale(1, 3_000)),
    run: (durationMs) => wf.sleep(durationMs),
  }),

  /** The losers are cancelled, or left running. */
  race: step({
    weight: 3,
    maxDepth: 1,
    plan: (planner) => ({ rivals: planner.nested(2), cancels: planner.dice.chance(0.8) }),
    async run({ rivals, cancels }, frame) {
      const scope = new wf.CancellationScope();
      const runs = await scope.run(async () => rivals.map((rival) => runSteps([rival], frame)));
      await Promise.race(runs);
      if (!cancels) return;
      scope.cancel();
      await Promise.allSettled(runs);
    },
  }),

  parallel: step({
    weight: 2,
    maxDepth: 1,
    plan: (planner) => planner.nested(planner.dice.between(2, 3)),
    run: (branches, frame) => Promise.all(branches.map((branch) => runSteps([branch], frame))),
  }),

  /** One that is left goes on beside the later steps. */
  thread: step({
    weight: 3,
    maxDepth: 1,
    plan: (planner) => ({
      planned: planner.nested(planner.dice.between(1, 2)),
      fate: planner.dice.pick(['awaited', 'left', 'cancelled']),
    }),
    async run({ planned, fate }, frame) {
      const thread = wf.startThread(runSteps, { args: [planned, frame] });
      frame.threads.push(thread.result().catch(() => {}));
      if (fate === 'cancelled') thread.cancel();
      if (fate !== 'left') await thread.result();
    },
  }),

  child: step({
    weight: 3,
    maxDepth: 1,
    plan({ dice, world, depth }) {
      const options: wf.ChildWorkflowOptions = {
        workflowId: dice.chance(0.15) ? 'shared child' : world.label('child'),
        taskQueue: dice.pick(world.config.taskQueues),
        parentClosePolicy: dice.pick(['TERMINATE', 'ABANDON', 'REQUEST_CANCEL']),
        cancellationType: dice.pick(['TRY_CANCEL', 'WAIT_CANCELLATION_COMPLETED', 'ABANDON']),
        workflowRunTimeout: dice.maybe(0.1, dice.scale(100, 5_000)),
      };
      const type = dice.pick(['program', 'rareProgram']);
      return { type, options, plan: planProgram(world, depth + 1), waits: dice.chance(0.7) };
    },
    async run({ type, options, plan, waits }) {
      const child = await wf.startChild(type, { ...options, args: [plan] });
      if (waits) await child.result();
    },
  }),

  /** A child that ends at once, and leaves behind a child of its own. All but the middle one then stay open. */
  orphan: step({
    weight: 1,
    maxDepth: 0,
    plan({ dice, world }) {
      const childWith = (planned: PlannedStep) => ({
        type: 'program',
        options: {
          workflowId: world.label('child'),
          taskQueue: dice.pick(world.config.taskQueues),
          parentClosePolicy: 'ABANDON',
        },
        plan: { label: world.label('plan'), steps: [planned] },
      });
      return childWith(['child', childWith(['gate', null])]);
    },
    run: (child, frame) =>
      runSteps(
        [
          ['child', child],
          ['gate', null],
        ],
        frame,
      ),
  }),

  /** If it does not wait, the run may close or continue as new with its signals still on their way. */
  signalAnother: step({
    weight: 3,
    plan: ({ dice, world }) => ({
      workflowId: dice.pick(world.config.workflowIds),
      count: dice.between(1, 3),
      waits: dice.chance(0.5),
    }),
    async run({ workflowId, count, waits }, frame) {
      const target = wf.getExternalWorkflowHandle(workflowId);
      const send = () => target.signal(note, { label: `${wf.workflowInfo().runId}/${++frame.notesSent}` });
      const sent = Promise.allSettled(Array.from({ length: count }, send));
      if (waits) await sent;
    },
  }),

  write: step({
    weight: 2,
    plan: (planner) => planner.world.label('chunk') + 'w'.repeat(planner.depth === 0 ? planner.bytes() : 0),
    run: (chunk) => wf.getStream().write(chunk),
  }),

  ...hookSteps,
  ...entitySteps,

  /** Stays open until all else is at rest, and so is there for signals, and shows what waiting costs. */
  gate: step({
    weight: 4,
    plan: () => null,
    run: (_, frame) => wf.condition(() => frame.isReleased),
  }),

  /** Faulty code throws here, or strays from its history. */
  bug: step({
    weight: 2,
    maxDepth: 0,
    plan: ({ dice }) => dice.pick(['throws', 'strays']),
    async run(kind, { hasBugs }) {
      if (hasBugs && kind === 'throws') throw new Error(PLANTED_BUG);
      if (hasBugs && wf.workflowInfo().unsafe.isReplaying)
        await wf.scheduleActivity(PLANTED_BUG, [], { startToCloseTimeout: 1 });
    },
  }),
};
