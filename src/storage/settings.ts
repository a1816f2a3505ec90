import { ValueError } from '../base/errors';
import { FORMAT } from '../engine/format';
import { beingRestored, NamespaceMissingError } from './namespace-errors';
import { decode, encode } from './records';
import { isStoreError, type LogLimits, type Store, StoreError } from './store';

export const MESH_BUCKET = 'mesh';
export const SETTINGS_KEY = 'settings';
/** The only field of the settings record while a backup is being restored. */
export const RESTORING = 'restoring';

/** The settings that all processes in a namespace must share. The first process to use the namespace stores them. */
export interface Settings {
  /** The inbox partitions that each task queue begins with. Fixed: `Partitions` has each queue's own number. */
  partitions: number;
  /** False if `partitions` was chosen. Unset in a namespace that was created in format 1. */
  growsPartitions?: boolean;
  /** KV buckets that hold workflows' state. Fixed. */
  shards: number;
  /** How long an activity's task stays with a worker that has stopped answering. */
  activityLeaseMs: number;
  /** How long a closed run is kept. */
  retentionMs: number;
  /** The namespace's format. Unset in format 1. */
  format?: number;
  /** Set while processes of an older release may not have noticed that `format` has been raised. */
  isUpgrading?: boolean;
  /** When the namespace was created. Unset if that was in format 1. */
  createdAtMs?: number;
  /** Set while each run that closes gets an event: the limits of their stream. */
  closedRuns?: LogLimits;
  /** Set by the first trigger. Until then no node looks for any. */
  hasTriggers?: true;
}

type ChosenSetting = 'partitions' | 'shards' | 'activityLeaseMs' | 'retentionMs';

export const MAX_PARTITIONS = 1_024;
const FORMAT_1_DEFAULT_PARTITIONS = 16;

export const DEFAULT_SETTINGS: Settings = {
  partitions: 2,
  shards: 4,
  activityLeaseMs: 6_000,
  retentionMs: 7 * 24 * 3_600_000,
};

const RANGES: Record<ChosenSetting, [least: number, most: number]> = {
  partitions: [1, MAX_PARTITIONS],
  shards: [1, 256],
  activityLeaseMs: [1_000, 3_600_000],
  retentionMs: [1, 100 * 365 * 24 * 3_600_000],
};

/** Whether task queues gain partitions as nodes join. */
export function growsPartitions(settings: Settings): boolean {
  return settings.growsPartitions ?? settings.partitions === FORMAT_1_DEFAULT_PARTITIONS;
}

const CHANGEABLE: readonly ChosenSetting[] = ['retentionMs', 'activityLeaseMs'];
/** By the settings that `agreeOnSettings` has stored, those that they replaced. */
const replaced = new WeakMap<Settings, Settings>();

/** Gives those of the settings that are set. Throws a `ValueError` if one is out of range. */
export function checkSettings(wanted: Partial<Settings>): [ChosenSetting, number][] {
  const given = Object.entries(wanted).filter(([, value]) => value !== undefined) as [ChosenSetting, number][];
  for (const [name, value] of given) {
    const [least, most] = RANGES[name];
    if (Number.isInteger(value) && value >= least && value <= most) continue;
    throw new ValueError(`${optionName(name)} must be a whole number from ${least} to ${most}, but is ${value}.`);
  }
  return given;
}

/** What the settings were, if `agreeOnSettings` changed them to these. Only the first caller is told. */
export function takeReplacedSettings(settings: Settings): Settings | undefined {
  const before = replaced.get(settings);
  replaced.delete(settings);
  return before;
}

/**
 * Reads the namespace's settings, and creates it with `wanted` if it is missing and `createdAtMs` is given. Later only
 * the retention and the lease can change, and asking for any other change throws a `ValueError`.
 */
export async function agreeOnSettings(
  store: Store,
  wanted: Partial<Settings>,
  createdAtMs?: number,
): Promise<Settings> {
  const given = checkSettings(wanted);
  const bucket = store.bucket(MESH_BUCKET);
  for (;;) {
    const entry = await bucket.read(SETTINGS_KEY);
    const stored = entry && decode<Settings>(entry.value, `The namespace "${store.namespace}"`);
    if (stored && RESTORING in stored) throw beingRestored(store.namespace);
    if (!stored && createdAtMs === undefined)
      throw new NamespaceMissingError(store.namespace, store.inspector?.server.isClustered);
    // Where partitions grow, a worker that asks for more of them gets them for its own task queue.
    const mayGrow = stored && growsPartitions(stored) && (wanted.partitions ?? 0) > stored.partitions;
    const changes = given.filter(([name, value]) => stored?.[name] !== value && !(mayGrow && name === 'partitions'));
    if (stored && changes.length === 0) return stored;
    const fixed = stored && changes.find(([name]) => !CHANGEABLE.includes(name));
    if (stored && (stored.format ?? 1) < 2 && changes.some(([name]) => name === 'activityLeaseMs')) {
      const remedy = `Leave the option out, or give it as ${stored.activityLeaseMs}, until the namespace is upgraded.`;
      throw new ValueError(
        `The namespace "${store.namespace}" is in format 1, where activityLease cannot change. ${remedy}`,
      );
    }
    if (fixed) {
      throw new ValueError(
        `The namespace "${store.namespace}" was created with ${optionName(fixed[0])} ${stored[fixed[0]]}, which cannot ` +
          `change to ${fixed[1]}. Leave the option out, or use a new namespace.` +
          (fixed[0] === 'partitions' && fixed[1] > stored.partitions
            ? ' "jetmesh queue grow" gives a queue more.'
            : ''),
      );
    }
    const settings: Settings = {
      ...DEFAULT_SETTINGS,
      ...(stored ?? { format: FORMAT, createdAtMs, growsPartitions: wanted.partitions === undefined }),
      ...Object.fromEntries(changes),
    };
    try {
      await bucket.write(SETTINGS_KEY, encodeSettings(settings), { revision: entry?.revision ?? 0 });
      if (stored) replaced.set(settings, stored);
      return settings;
    } catch (error) {
      if (!isStoreError(error, 'conflict')) throw error;
    }
  }
}

/** The envelope has the namespace's format, since that is what every release checks. */
export function encodeSettings(settings: Settings): Uint8Array {
  return encode(settings, settings.format ?? 1);
}

/** Replaces the settings by compare-and-set, and returns those that stand. `change` returns undefined to keep them. */
export async function updateSettings(
  store: Store,
  change: (stored: Settings) => Settings | undefined,
): Promise<Settings> {
  const bucket = store.bucket(MESH_BUCKET);
  const what = `The namespace "${store.namespace}"`;
  for (;;) {
    const entry = await bucket.read(SETTINGS_KEY);
    const stored = entry && decode<Settings>(entry.value, what);
    if (!stored || RESTORING in stored) throw new StoreError('refused', `${what} is gone, or is being restored.`);
    const settings = change(stored);
    if (!settings) return stored;
    try {
      await bucket.write(SETTINGS_KEY, encodeSettings(settings), { revision: entry.revision });
      return settings;
    } catch (error) {
      if (!isStoreError(error, 'conflict')) throw error;
    }
  }
}

function optionName(name: keyof Settings): string {
  return name.replace(/Ms$/, '');
}
