import type { LeafMapper, Mapper } from '../mapping/compile';

/** A manifest with its aliases and references expanded. Keys that the format does not know are kept, and ignored. */
export interface Manifest {
  app: { id: string; version: string; settings?: unknown; graphs: Record<string, any>[] };
}

export const ACTIVITY_TYPES = ['trigger', 'worker', 'await', 'hook', 'signal', 'cycle', 'interrupt'] as const;
export type ActivityType = (typeof ACTIVITY_TYPES)[number];

const COMMON = ['emit', 'persist', 'statusThreshold'] as const;

/** The fields of each type that may be expressions. */
export const FIELDS = {
  trigger: [...COMMON, 'entity'],
  worker: COMMON,
  await: [...COMMON, 'await'],
  hook: [...COMMON, 'sleep', 'escalation'],
  signal: [...COMMON, 'status', 'code', 'key_name', 'key_value', 'scrub'],
  cycle: [],
  interrupt: [...COMMON, 'target', 'reason', 'code', 'stack', 'throw', 'descend'],
} as const satisfies Record<ActivityType, readonly string[]>;

/** The sections of each type whose `maps` are used. */
export const SECTIONS = {
  trigger: [],
  worker: ['input'],
  await: ['input'],
  hook: ['output'],
  signal: ['output', 'signal', 'resolver'],
  cycle: ['input'],
  interrupt: ['output'],
} as const satisfies Record<ActivityType, readonly string[]>;

type MapperName = (typeof FIELDS | typeof SECTIONS)[ActivityType][number] | 'topic';

/** Says what is wrong with a value, if anything is. */
export type SchemaCheck = (value: unknown) => string | undefined;

export interface Transition {
  to: Activity;
  /** The reply codes that the transition fires on. If unset, it fires on every reply. */
  codes?: number[];
  gate: 'and' | 'or';
  match: { expected: unknown; actual: Mapper; text: string }[];
}

export interface Activity {
  id: string;
  type: ActivityType;
  /** The activity as it is written in the manifest. */
  definition: Record<string, any>;
  mappers: Partial<Record<MapperName, Mapper>>;
  job?: LeafMapper;
  transitions: Transition[];
  /** The hook topics that resume the activity, each with the key that the activity waits under. */
  listeners: { topic: string; key: Mapper }[];
  /** By code, how many more attempts a worker gets. */
  retry?: Record<string, number>;
  /** Empty unless schemas are enforced. */
  schemas: Partial<Record<'input' | 'output' | 'job', SchemaCheck>>;
}

export interface Stats {
  id?: Mapper;
  key?: Mapper;
  granularity: string;
  measures: { measure: 'count' | 'index'; field: string; target: Mapper }[];
}

export interface Graph {
  app: App;
  topic: string;
  publishes?: string;
  expire?: Mapper;
  trigger: Activity;
  stats: Stats;
  activities: Map<string, Activity>;
  /** The fields that a failure writes to the job's data: `done` and `$error`, each only if a `job.maps` has it as a key. */
  failureFields: string[];
  outputSchema?: SchemaCheck;
}

export interface App {
  id: string;
  version: string;
  settings: unknown;
  /** The graphs, by the topic that each subscribes to. */
  graphs: Map<string, Graph>;
  /** By topic: the graph that listens, and how a signal's key is found. */
  hooks: Map<string, { graph: Graph; key: Mapper }>;
}

/** The length of a stats bucket in minutes, for each value of `stats.granularity`. */
export const GRANULARITIES: Record<string, number> = {
  '5m': 5,
  '10m': 10,
  '15m': 15,
  '30m': 30,
  '1h': 60,
  infinity: Infinity,
};
