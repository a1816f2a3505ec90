import { ValueError } from '../base/errors';
import { decode, encode } from './records';
import { isStoreError, type Store, StoreError } from './store';

export const MESH_BUCKET = 'mesh';
export const SETTINGS_KEY = 'settings';
/** The only field of the settings record while a backup is being restored. */
export const RESTORING = 'restoring';

/** The settings that all processes in a namespace must share. The first process to use the namespace stores them. */
export interface Settings {
  /** Inbox partitions per task queue: the most nodes that can share one queue's workflows. Fixed. */
  partitions: number;
  /** KV buckets that hold workflows' state. Fixed. */
  shards: number;
  /** How long an activity's task stays with a worker that has stopped answering. Fixed. */
  activityLeaseMs: number;
  /** How long a closed run is kept. */
  retentionMs: number;
}

export const DEFAULT_SETTINGS: Settings = {
  partitions: 16,
  shards: 4,
  activityLeaseMs: 6_000,
  retentionMs: 7 * 24 * 3_600_000,
};

const RANGES: Record<keyof Settings, [least: number, most: number]> = {
  partitions: [1, 1_024],
  shards: [1, 256],
  activityLeaseMs: [1_000, 3_600_000],
  retentionMs: [1, 100 * 365 * 24 * 3_600_000],
};

/**
 * Reads the namespace's settings, and stores `wanted` if the namespace is new. Later only `retentionMs` can change, and
 * asking for any other change throws a `ValueError`.
 */
export async function agreeOnSettings(store: Store, wanted: Partial<Settings>): Promise<Settings> {
  const given = Object.entries(wanted).filter(([, value]) => value !== undefined) as [keyof Settings, number][];
  for (const [name, value] of given) {
    const [least, most] = RANGES[name];
    if (Number.isInteger(value) && value >= least && value <= most) continue;
    throw new ValueError(`${optionName(name)} must be a whole number from ${least} to ${most}, but is ${value}.`);
  }

  const bucket = store.bucket(MESH_BUCKET);
  for (;;) {
    const entry = await bucket.read(SETTINGS_KEY);
    const stored = entry && decode<Settings>(entry.value, `The namespace "${store.namespace}"`);
    if (stored && RESTORING in stored) {
      throw new StoreError(
        'refused',
        `The namespace "${store.namespace}" is being restored. Wait for the restore, or run it again if it has stopped.`,
      );
    }
    const changes = given.filter(([name, value]) => stored?.[name] !== value);
    if (stored && changes.length === 0) return stored;
    const fixed = stored && changes.find(([name]) => name !== 'retentionMs');
    if (fixed) {
      throw new ValueError(
        `The namespace "${store.namespace}" was created with ${optionName(fixed[0])} ${stored[fixed[0]]}, which cannot ` +
          `change to ${fixed[1]}. Leave the option out, or use a new namespace.`,
      );
    }
    const settings: Settings = { ...DEFAULT_SETTINGS, ...stored, ...Object.fromEntries(changes) };
    try {
      await bucket.write(SETTINGS_KEY, encode(settings), { revision: entry?.revision ?? 0 });
      return settings;
    } catch (error) {
      if (!isStoreError(error, 'conflict')) throw error;
    }
  }
}

function optionName(name: keyof Settings): string {
  return name.replace(/Ms$/, '');
}
