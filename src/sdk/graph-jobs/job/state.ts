import type { Activity, Graph } from '../manifest/model';
import type { Fields } from '../mapping/values';
import type { ErrorData, JobOptions, Reply } from './protocol';

/** One execution of an activity. An activity has a new instance each time a transition leads to it. */
export interface Instance {
  activity: Activity;
  /** The frame whose transition started this instance. The trigger has none. */
  parent?: Frame;
  /** The number that the instance's next reply gets. */
  replies: number;
  createdMs: number;
}

/** The state of an instance after one reply. Later activities can read only their own chain of parent frames. */
export interface Frame {
  instance: Instance;
  /** The frame's position in the job: a `,n` for each depth, where `n` is the number of the reply at that depth. */
  address: string;
  updatedMs: number;
  input?: unknown;
  output?: unknown;
  hook?: unknown;
  error?: ErrorData;
}

/** An open activity, with all that is needed to take up the wait again in the next run. */
export interface Wait {
  /** The activity's frame from when it was entered. */
  frame: Frame;
  /**
   * Counts the instances of the activity. The address is not enough to identify a wait, since two branches can reach
   * the same address one after the other.
   */
  serial: number;
  wakeAtMs?: number;
  tokens?: string[];
  escalation?: Fields;
  /** The workflow id of the child. */
  child?: string;
  /** The worker's callback has returned a pending reply. */
  hasReturned?: true;
}

export type Step = { frame: Frame; next: string } | { frame: Frame; reply: Reply };

export interface Tally {
  runs: number;
  open: number;
  error?: string;
}

/** The part of a job that is plain data. */
export interface Facts extends JobOptions {
  data?: Fields;
  /** The counter of open activities. */
  status: number;
  key?: string;
  expire: number;
  error?: ErrorData;
  /** When the job's output was published as final, if it has been. */
  announcedMs?: number;
}

/** A job's state in storable form. Frames and instances refer to each other by their indexes in these lists. */
export interface Checkpoint {
  facts: Facts;
  instances: (Omit<Instance, 'activity' | 'parent'> & { activity: string; parent?: number })[];
  frames: Linked<Frame, 'instance'>[];
  steps: (Linked<Extract<Step, { next: string }>, 'frame'> | Linked<Extract<Step, { reply: Reply }>, 'frame'>)[];
  waits: Linked<Wait, 'frame'>[];
  tallies: [string, Tally][];
}

type Linked<T, Key extends keyof T> = Omit<T, Key> & Record<Key, number>;

export function waitKey(activityId: string, address: string): string {
  return `${address} ${activityId}`;
}

export function keyOf({ frame }: Wait): string {
  return waitKey(frame.instance.activity.id, frame.address);
}

/** The whole state of a job. It holds no reference to finished branches, so it stays small through a long cycle. */
export class JobState {
  /** What is still to be done without waiting, in order. */
  steps: Step[] = [];
  readonly waits = new Map<string, Wait>();
  tallies = new Map<string, Tally>();

  constructor(readonly facts: Facts) {}

  tally(activityId: string): Tally {
    if (!this.tallies.has(activityId)) this.tallies.set(activityId, { runs: 0, open: 0 });
    return this.tallies.get(activityId)!;
  }

  save(): Checkpoint {
    const instances: Checkpoint['instances'] = [];
    const frames: Checkpoint['frames'] = [];
    const places = new Map<object, number>();
    const placeOf = (frame: Frame): number => {
      if (places.has(frame)) return places.get(frame)!;
      const { instance } = frame;
      if (!places.has(instance)) {
        const parent = instance.parent && placeOf(instance.parent);
        places.set(instance, instances.push({ ...instance, activity: instance.activity.id, parent }) - 1);
      }
      places.set(frame, frames.length);
      return frames.push({ ...frame, input: undefined, instance: places.get(instance)! }) - 1;
    };
    const steps = this.steps.map((step) => ({ ...step, frame: placeOf(step.frame) }));
    const waits = [...this.waits.values()].map((wait) => ({ ...wait, frame: placeOf(wait.frame) }));
    return { facts: this.facts, instances, frames, steps, waits, tallies: [...this.tallies] };
  }

  static restore(graph: Graph, checkpoint: Checkpoint): JobState {
    const state = new JobState(checkpoint.facts);
    const instances: Instance[] = [];
    const frames: Frame[] = [];
    // A frame is saved after its instance's parent.
    for (const saved of checkpoint.frames) {
      const { activity, parent, ...rest } = checkpoint.instances[saved.instance];
      instances[saved.instance] ??= {
        ...rest,
        activity: graph.activities.get(activity)!,
        parent: frames[parent ?? -1],
      };
      frames.push({ ...saved, instance: instances[saved.instance] });
    }
    state.steps = checkpoint.steps.map((step) => ({ ...step, frame: frames[step.frame] }));
    for (const saved of checkpoint.waits) {
      const wait = { ...saved, frame: frames[saved.frame] };
      state.waits.set(keyOf(wait), wait);
    }
    state.tallies = new Map(checkpoint.tallies);
    return state;
  }
}
