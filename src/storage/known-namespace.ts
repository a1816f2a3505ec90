// A server that has lost its streams looks like a new one. So a namespace is created only by a process that has no
// reason to think that it exists.
import type { Clock } from '../base/clock';
import { beingRestored, NamespaceMissingError, namespaceReplaced } from './namespace-errors';
import { decodeIfSound } from './records';
import { agreeOnSettings, MESH_BUCKET, RESTORING, type Settings, SETTINGS_KEY } from './settings';
import { type Store, StoreError } from './store';

/** Tells a namespace from another of the same name. A restore keeps it. */
export type NamespaceIdentity = Pick<Settings, 'createdAtMs'>;

/** What a process is told of namespaces before it has opened them. */
export interface NamespaceHistory {
  readonly mayCreate: boolean;
  recall(store: Store): NamespaceIdentity | undefined;
  note(store: Store, identity: NamespaceIdentity): void;
}

const opened = new WeakMap<Store, NamespaceIdentity>();

/** Like `agreeOnSettings`, but creates the namespace only if it is not known, and refuses another in its place. */
export async function openNamespace(
  store: Store,
  clock: Clock,
  wanted: Partial<Settings>,
  history?: NamespaceHistory,
): Promise<Settings> {
  const known = opened.get(store) ?? history?.recall(store);
  const mayCreate = !known && history?.mayCreate !== false;
  if (!mayCreate) store.expectNamespace?.();
  if (known) checkSameNamespace(store, known, (await store.bucket(MESH_BUCKET).read(SETTINGS_KEY))?.value);
  const settings = await agreeOnSettings(store, wanted, mayCreate ? Math.floor(clock.now()) : undefined);
  const identity = { createdAtMs: settings.createdAtMs };
  if (!opened.has(store)) history?.note(store, identity);
  opened.set(store, identity);
  store.expectNamespace?.();
  return settings;
}

/** Throws unless a process that opened the namespace with these settings may go on, given the stored `record`. */
export function checkStillOpen(store: Store, settings: Settings, record: Uint8Array | undefined): void {
  const shards = checkSameNamespace(store, settings, record)?.shards;
  if (shards === undefined || shards === settings.shards) return;
  throw new StoreError(
    'refused',
    `The namespace "${store.namespace}" has been restored with ${shards} shards, and had ${settings.shards} when this ` +
      'process opened it. Restart the process.',
  );
}

/** Throws unless `record`, the stored settings, is that of the `known` namespace. A damaged record proves nothing. */
function checkSameNamespace(
  { namespace, inspector }: Store,
  known: NamespaceIdentity,
  record: Uint8Array | undefined,
): Settings | undefined {
  const isClustered = inspector?.server.isClustered;
  if (!record) throw new NamespaceMissingError(namespace, isClustered);
  const stored = decodeIfSound<Settings>(record, `The namespace "${namespace}"`);
  if (stored && RESTORING in stored) throw beingRestored(namespace);
  if (stored && stored.createdAtMs !== known.createdAtMs)
    throw namespaceReplaced(namespace, stored.createdAtMs, isClustered);
  return stored;
}
