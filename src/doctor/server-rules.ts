// What is wrong with a NATS deployment, given facts about it. Nothing here does I/O.
import type { AccountLimits, ClockLead, StreamFacts } from '../storage/server-facts';
import { listed, type Notes } from './report';

const NEARLY_FULL = 0.8;
const STREAMS_PER_QUEUE = 4;
const MAX_SKEW_MS = 1_000;

/** The first and last versions known to have each fault. */
const KNOWN_FAULTS: [first: string, last: string, fault: string][] = [
  ['2.12.0', '2.12.2', 'removing a server during a partition can lose writes'],
  ['2.12.0', '2.14.5', "a stream's scheduler can stop after a crash"],
  ['2.14.0', '2.14.3', 'overwriting a key as it expires can disable its bucket'],
  ['2.14.0', '2.14.0', 'each expiring key that is purged leaks a timer'],
  ['2.14.0', '2.14.0', "a slow replica that is catching up can exhaust its leader's memory"],
];

export const MAKE_ROOM = 'Raise the limit, shorten the retention time, or remove streams that are not in use.';

/** `versions` is by server name. */
export function checkVersions(notes: Notes, versions: Map<string, string>): void {
  const distinct = [...new Set(versions.values())].toSorted(compareVersions);
  for (const version of distinct) {
    const faults = KNOWN_FAULTS.filter(
      ([first, last]) => compareVersions(first, version) <= 0 && compareVersions(version, last) <= 0,
    );
    if (faults.length === 0) continue;
    const message = `nats-server ${version} has known faults: ${faults.map(([, , fault]) => fault).join('; ')}.`;
    notes.warn('versions', message, 'Upgrade to the latest release of nats-server.');
  }
  if (distinct.length === 1) return;
  const servers = listed([...versions].map(([name, version]) => `${name} has ${version}`));
  notes.warn('versions', `The servers' versions differ: ${servers}.`, 'Finish the upgrade.');
}

function compareVersions(a: string, b: string): number {
  const [left, right] = [a, b].map((version) => version.split('.', 3).map((part) => Number.parseInt(part)));
  return left[0] - right[0] || left[1] - right[1] || left[2] - right[2];
}

export function checkStreams(notes: Notes, streams: StreamFacts[]): void {
  const namesOf = (matches: (stream: StreamFacts) => boolean): string =>
    listed(streams.filter(matches).map(({ name }) => name));

  if (streams.some(({ isClustered }) => !isClustered)) {
    const remedy = 'For production, run a cluster of three servers. Until then, run "jetmesh backup" often.';
    notes.warn('replicas', 'NATS is a single server, so the loss of its disk loses every run.', remedy);
  }
  const few = namesOf(({ isClustered, replicas }) => isClustered && replicas < 3);
  if (few) {
    const message = `These streams have fewer than 3 replicas, and stop when one server does: ${few}.`;
    notes.warn('replicas', message, 'Run "jetmesh replicas 3".');
  }
  const offline = listed(streams.flatMap((stream) => stream.offline));
  if (offline) {
    const remedy = 'Bring those servers back before another stops.';
    notes.warn('replicas', `The replicas on these servers are offline: ${offline}.`, remedy);
  }

  const inMemory = namesOf(({ isInMemory }) => isInMemory);
  if (inMemory) {
    const remedy = 'Back the namespace up, and restore it to streams with file storage.';
    notes.warn('streams', `These streams are kept in memory, and lost in a restart: ${inMemory}.`, remedy);
  }
  for (const { name, dropsBy, bytes, maxBytes, usableBytes } of streams) {
    if (dropsBy.length > 0) {
      const message = `The stream ${name} has ${dropsBy.join(' and ')} set, and so drops work without notice.`;
      notes.warn('streams', message, 'Remove that limit with "nats stream edit", and then run "jetmesh repair".');
    }
    const setting = usableBytes === undefined ? 'max_bytes' : 'usable share of max_bytes';
    checkRoom(notes, `The stream ${name}`, setting, bytes, usableBytes ?? maxBytes);
  }
}

export function checkRoom(notes: Notes, owner: string, setting: string, bytes: number, maxBytes: number): void {
  if (bytes < NEARLY_FULL * maxBytes) return;
  const message = `${owner} uses ${Math.floor((100 * bytes) / maxBytes)}% of its ${setting} of ${maxBytes} bytes.`;
  if (bytes >= maxBytes) notes.fault('room', message, MAKE_ROOM);
  else notes.warn('room', message, MAKE_ROOM);
}

/** `consumers` is how many the namespace needs on one stream. */
export function checkAccount(notes: Notes, account: AccountLimits, consumers: number): void {
  const { tier, bytes, maxBytes, streams, maxStreams, maxConsumers, maxAckPending } = account;
  const owner = tier ? `The account's tier ${tier}` : 'The account';
  checkRoom(notes, owner, 'storage limit', bytes, maxBytes);
  if (maxConsumers < consumers) {
    const message = `${owner} allows ${maxConsumers} consumers on a stream, and the namespace needs ${consumers}.`;
    notes.fault('limits', message, `Raise max_consumers to ${consumers}, or use a namespace with fewer partitions.`);
  }
  if (streams + STREAMS_PER_QUEUE > maxStreams) {
    const message = `${owner} has ${streams} of its ${maxStreams} streams, and a new task queue needs ${STREAMS_PER_QUEUE}.`;
    notes.warn('limits', message, 'Raise max_streams.');
  }
  if (maxAckPending < Infinity) {
    const message = `${owner} allows ${maxAckPending} unacknowledged messages for each consumer.`;
    const cost = 'That many activities, running or waiting for a retry, stop the others of their task queue.';
    notes.warn('limits', `${message} ${cost}`, 'Raise or remove max_ack_pending.');
  }
}

/** Warns only of a difference that the time taken by the answers cannot explain. */
export function checkClocks(notes: Notes, others: [name: string, lead: ClockLead][]): void {
  const clocks: typeof others = [...others, ['this machine', { leastMs: 0, mostMs: 0 }]];
  const fast = clocks.reduce((best, clock) => (clock[1].leastMs > best[1].leastMs ? clock : best));
  const slow = clocks.reduce((best, clock) => (clock[1].mostMs < best[1].mostMs ? clock : best));
  const skewMs = fast[1].leastMs - slow[1].mostMs;
  if (skewMs <= MAX_SKEW_MS) return;
  const message = `The clock of ${fast[0]} is ${(skewMs / 1_000).toFixed(1)} s or more ahead of that of ${slow[0]}.`;
  notes.warn('clocks', `${message} Timers and timeouts can be off by that much.`, 'Run NTP on every machine.');
}
