import type { Settings } from '../../../src/storage/settings';
import type { Dice } from './dice';

/** The chance of each mishap, for each message. */
export interface Weather {
  drop: number;
  delay: number;
  duplicate: number;
}

export const CALM: Weather = { drop: 0, delay: 0, duplicate: 0 };

/** What one seed holds constant. */
export interface Config {
  /** Without `partitions`, they grow as nodes join. */
  settings: Omit<Settings, 'partitions'> & { partitions?: number };
  maxValueBytes: number | undefined;
  taskQueues: string[];
  /** Whether a graph app runs too, on nodes of its own. */
  hasGraphs: boolean;
  /** For each task queue. */
  nodes: number;
  clients: number;
  workflowIds: string[];
  actions: number;
  faults: number;
  /** How long the actions and faults go on. */
  stormMs: number;
  weather: Weather;
  maxLatencyMs: number;
  maxSkewMs: number;
  hasBugs: boolean;
  /** Whether some nodes lack the activities, the workflows or one workflow type. */
  hasPartialNodes: boolean;
  /** Whether to sit out the idle time of the nodes' caches, which takes many idle ticks. */
  watchesIdle: boolean;
  /** The fairness keys that runs and activities may have. */
  fairnessKeys: string[];
}

export function chooseConfig(dice: Dice): Config {
  const rate = (): number => dice.pick([0, 0, 0.005, 0.02, 0.08]);
  const second = dice.chance(0.24) ? dice.pick(['side', 'graphs']) : undefined;
  const taskQueues = second === 'side' ? ['main', 'side'] : ['main'];
  return {
    settings: {
      partitions: dice.pick([1, 1, 2, 2, 4, undefined]),
      shards: dice.pick([1, 2]),
      activityLeaseMs: dice.pick([1_000, 2_000, 6_000]),
      retentionMs: dice.pick([600_000, 7 * 24 * 3_600_000]),
    },
    maxValueBytes: dice.maybe(0.3, 40_000),
    taskQueues,
    hasGraphs: second === 'graphs',
    nodes: dice.between(1, second ? 2 : 3),
    clients: dice.between(1, 3),
    workflowIds: ['a', 'b', 'order 7.*', 'd'].slice(0, dice.between(1, 4)),
    actions: dice.between(2, 12),
    faults: dice.between(1, 7),
    stormMs: dice.pick([500, 2_000, 6_000, 12_000]),
    weather: { drop: rate(), delay: rate(), duplicate: rate() },
    maxLatencyMs: dice.pick([1, 4, 20]),
    maxSkewMs: dice.pick([0, 0, 50, 3_000, 20_000]),
    hasBugs: dice.chance(0.25),
    hasPartialNodes: dice.chance(0.25),
    watchesIdle: dice.chance(0.1),
    fairnessKeys: dice.chance(0.4) ? ['acme', 'b.*'] : [],
  };
}
