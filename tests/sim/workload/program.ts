import * as wf from '../../../src/sdk/workflow';
import type { World } from '../world/world';
import { type Frame, type PlannedStep, Planner, runSteps } from './steps';
import { billing } from './versions';

/** What one run does. It is the workflow's only argument. */
export interface Plan {
  label: string;
  steps: PlannedStep[];
  fails?: boolean;
  /** The run that it continues as. */
  next?: { plan: Plan; taskQueue: string };
}

/** A signal's or update's argument. */
export interface Note {
  label: string;
  isInvalid?: boolean;
  waitMs?: number;
  padding?: string;
}

export const note = wf.defineSignal<[Note]>('note');
export const release = wf.defineSignal('release');
export const amend = wf.defineUpdate<string, [Note]>('amend');
/** The labels of the notes that this run's code has been given, in order. */
export const seenNotes = wf.defineQuery<string[]>('seenNotes');

export function planProgram(world: World, depth = 0): Plan {
  const { dice, config } = world;
  const steps = new Planner(world, depth).steps(dice.between(1, depth === 0 ? 5 : 2));
  const plan: Plan = { label: world.label('plan'), steps, fails: dice.chance(0.1) };
  if (depth < 2 && dice.chance(0.25)) {
    plan.next = { plan: planProgram(world, depth + 1), taskQueue: dice.pick(config.taskQueues) };
  }
  return plan;
}

/** A workflow that outlives its main function, and the thread that clients start in it. */
const recordWorkflows = {
  async record({ openMs }: { label: string; openMs: number }): Promise<string[]> {
    wf.setHandler(seenNotes, () => []);
    wf.keepOpen(openMs);
    return [];
  },
  async bump(waitMs: number): Promise<number> {
    if (waitMs) await wf.sleep(waitMs);
    return wf.entity().increment('count');
  },
};

/** Two names for one interpreter, so that a node can lack a workflow type. */
export function workflowsFor(hasBugs: boolean) {
  async function program(plan: Plan): Promise<string[]> {
    const seen: string[] = [];
    const frame: Frame = { hasBugs, isReleased: false, notesSent: 0, threads: [] };
    wf.setHandler(seenNotes, () => seen);
    wf.setDefaultSignalHandler((name, sent: Note) =>
      name === note.name ? seen.push(sent.label) : (frame.isReleased = true),
    );
    wf.setHandler(
      amend,
      async ({ label, waitMs }) => {
        seen.push(label);
        if (waitMs) await wf.sleep(waitMs);
        return label;
      },
      {
        unfinishedPolicy: 'ABANDON',
        validator({ isInvalid }) {
          if (isInvalid) throw new Error('Planned rejection');
        },
      },
    );

    await runSteps(plan.steps, frame);
    if (plan.next) await wf.makeContinueAsNewFunc({ taskQueue: plan.next.taskQueue })(plan.next.plan);
    if (plan.fails) throw wf.ApplicationFailure.retryable('Planned failure');
    // The result lists every note, so it is given only as the run closes.
    while (frame.threads.length > 0) await frame.threads.shift();
    return seen;
  }
  return { program, rareProgram: program, billing, ...recordWorkflows };
}
