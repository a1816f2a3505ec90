import { existsSync } from 'node:fs';
import type { Connection } from '../../src/access/connection';
import { delay } from '../../src/base/clock';
import { Mesh } from '../../src/storage/mesh';
import type { ArchivedStream, NatsArchive } from '../../src/storage/nats/archive';
import { inParallel } from '../../src/base/parallel';
import { throughOutage } from '../../src/storage/retries';
import { type BackupSummary, BackupWriter } from './file';
import { isBucket, isState, meshStream, openStreams } from './streams';

const STREAMS_AT_ONCE = 8;
const MAX_ROUNDS = 10;
/** After a round this short, little is left to copy while commits are paused. */
const SHORT_ROUND_MS = 250;
const COMMIT_PAUSE_MS = 3_000;
const MAX_COMMIT_PAUSES = 5;
const BETWEEN_COMMIT_PAUSES_MS = 1_000;
/** If copying goes this many pages past where a stream ended at first, it grows faster than it can be read. */
const MAX_EXTRA_PAGES = 1_000;

interface Copy {
  stream: ArchivedStream;
  cursor: number;
}

/** Copies a namespace to a file while the mesh works. `onProgress` is given the number of entries copied so far. */
export async function backUp(
  connection: Connection,
  namespace: string,
  path: string,
  onProgress?: (entries: number) => void,
): Promise<BackupSummary> {
  if (existsSync(path)) throw new Error(`${path} exists, and a backup replaces no file. Choose another name.`);
  const { archive } = await openStreams(connection, namespace);
  const names = await throughOutage(connection.backend.clock, () => archive.list());
  if (!names.includes(meshStream(namespace)))
    throw new Error(`The server has no namespace "${namespace}". Check the address and the namespace.`);
  const mesh = await Mesh.open(connection.backend, namespace);
  const writer = await BackupWriter.create(path);
  const release = connection.backend.hold();
  try {
    const summary = await new Backup(mesh, archive, writer, onProgress).run();
    await writer.finish(summary);
    return summary;
  } catch (error) {
    await writer.discard();
    throw error;
  } finally {
    release();
  }
}

/**
 * Runs refer to each other across streams: a parent to its child, a sender to its signal. Copies of the streams made at
 * different times would disagree, in ways that no repair can find. So each stream is read as a log, in rounds, and each
 * round copies what was written during the round before. For the final round the nodes pause their commits. If the
 * state buckets are the same after that round as before it, the file shows every run at one instant.
 */
class Backup {
  private readonly copies = new Map<string, Copy>();
  private entries = 0;

  constructor(
    private readonly mesh: Mesh,
    private readonly archive: NatsArchive,
    private readonly writer: BackupWriter,
    private readonly onProgress?: (entries: number) => void,
  ) {}

  async run(): Promise<BackupSummary> {
    const { clock, namespace, settings } = this.mesh;
    const beganAt = clock.elapsed();
    let consistent = false;
    for (let tries = 0; !consistent && tries < MAX_COMMIT_PAUSES; tries++) {
      if (tries > 0) await delay(clock, BETWEEN_COMMIT_PAUSES_MS);
      await this.catchUp();
      consistent = await this.copyDuringCommitPause();
    }
    // If the backup outlasted the retention time, a run may have closed and expired unseen, and be open in the copy.
    if (clock.elapsed() - beganAt >= settings.retentionMs) consistent = false;
    return { namespace, takenAtMs: clock.now(), consistent, streams: this.copies.size, entries: this.entries };
  }

  /** Copies in rounds, until a round is short or the rounds stop getting shorter. */
  private async catchUp(): Promise<void> {
    const { clock } = this.mesh;
    let lastMs = Infinity;
    for (let round = 0; round < MAX_ROUNDS; round++) {
      const beganAt = clock.elapsed();
      await this.copyAll(false);
      const tookMs = clock.elapsed() - beganAt;
      if (tookMs < SHORT_ROUND_MS || tookMs > 0.8 * lastMs) return;
      lastMs = tookMs;
    }
  }

  /**
   * Asks the nodes to pause their commits, copies the rest, and returns whether the copy is consistent. It does not
   * rely on the nodes obeying: a commit that was in flight, or that a client made, shows up in the comparison.
   */
  private async copyDuringCommitPause(): Promise<boolean> {
    const { clock, channels, store } = this.mesh;
    const endsAt = clock.elapsed() + COMMIT_PAUSE_MS;
    channels.commitPause().tell({ forMs: COMMIT_PAUSE_MS });
    try {
      for (let before = await this.stateRevisions(); ;) {
        await this.copyAll(true);
        const after = await this.stateRevisions();
        if (after === before) return true;
        if (clock.elapsed() > endsAt) return false;
        before = after;
      }
    } finally {
      channels.commitPause().tell({ forMs: 0 });
      await store.flush();
    }
  }

  private async stateRevisions(): Promise<string> {
    const names = (await this.retrying(() => this.archive.list())).filter(isState).toSorted();
    const summaries = await Promise.all(names.map((name) => this.retrying(() => this.archive.describe(name))));
    return summaries.map(({ state }) => state.last_seq).join();
  }

  /** Queues go first, since a message's large parts are in a bucket before the message is sent. */
  private async copyAll(toTheEnd: boolean): Promise<void> {
    const names = await this.retrying(() => this.archive.list());
    for (const group of [names.filter((name) => !isBucket(name)), names.filter(isBucket)])
      await inParallel(group, STREAMS_AT_ONCE, (name) => this.copy(name, toTheEnd));
  }

  /** A write moves a key to the end of its bucket, so only a reading that reaches the very end has seen every key. */
  private async copy(name: string, toTheEnd: boolean): Promise<void> {
    const { config, state } = await this.retrying(() => this.archive.describe(name));
    let copy = this.copies.get(name);
    if (!copy) {
      this.copies.set(name, (copy = { stream: this.archive.open(config), cursor: 0 }));
      await this.writer.write({ kind: 'stream', config });
    }
    if (state.last_seq < copy.cursor) throw new Error(`Stream ${name} was replaced during the backup. Try again.`);
    if (state.last_seq === copy.cursor) return;

    for (let extraPages = 0; extraPages < MAX_EXTRA_PAGES; extraPages += Number(copy.cursor >= state.last_seq)) {
      const { stream, cursor } = copy;
      const { entries, isLast } = await this.retrying(() => stream.page(cursor));
      if (entries.length > 0) await this.writer.write({ kind: 'entries', stream: name, entries });
      this.entries += entries.length;
      this.onProgress?.(this.entries);
      copy.cursor = Math.max(entries.at(-1)?.revision ?? 0, isLast ? state.last_seq : 0, cursor);
      if (isLast || (copy.cursor >= state.last_seq && !(toTheEnd && isBucket(name)))) return;
    }
    throw new Error(`Stream ${name} grows faster than it can be copied. Throttle the mesh, and try again.`);
  }

  private retrying<T>(call: () => Promise<T>): Promise<T> {
    return throughOutage(this.mesh.clock, call);
  }
}
