import { DUPLICATE_WINDOW_MS, StoreError, type Lane, type QueueOptions } from '../store';
import { LaneData } from './lane-data';
import { LogData, type Stored } from './log-data';
import { overlap } from './patterns';

/** The server's side of a queue. */
export class QueueData extends LogData {
  /** Set by the first use of the queue, and unchanged until the queue is destroyed. */
  options: QueueOptions | undefined;
  readonly lanes = new Map<string, LaneData>();
  /** When each id was seen, and in which message, oldest first. */
  private readonly seenIds = new Map<string, { atMs: number; revision: number }>();

  revisionOf(id: string): number | undefined {
    return this.seenIds.get(id)?.revision;
  }

  send(key: string, body: Uint8Array, { id, ifAbsent }: { id?: string; ifAbsent?: boolean } = {}): void {
    const nowMs = this.clock.now();
    const isRecent = (seenAtMs = -Infinity): boolean => nowMs - seenAtMs < DUPLICATE_WINDOW_MS;
    for (const [oldId, { atMs }] of this.seenIds) {
      if (isRecent(atMs)) break;
      this.seenIds.delete(oldId);
    }
    if ((id !== undefined && isRecent(this.seenIds.get(id)?.atMs)) || (ifAbsent && this.newest(key))) return;
    const { revision } = this.append(key, body);
    if (id !== undefined) this.seenIds.set(id, { atMs: nowMs, revision });
    for (const lane of this.lanes.values()) if (lane.receivers.size > 0 && lane.matches(key)) lane.dispatch();
  }

  schedule(key: string, atMs: number, targetKey: string, body: Uint8Array): void {
    if (!this.options?.schedules) throw new StoreError('refused', 'This queue was created without `schedules`.');
    this.purge(key);
    const entry = this.append(key, body);
    entry.cancelTimer = this.clock.at(atMs, () => {
      this.remove(entry);
      this.send(targetKey, entry.value);
    });
  }

  lane(lane: Lane): LaneData {
    let data = this.lanes.get(lane.name);
    if (data) return data;
    for (const [name, { pattern }] of this.lanes) {
      if (!overlap(pattern, lane.pattern)) continue;
      throw new StoreError('refused', `Lane ${lane.name} overlaps lane ${name}. Give them separate patterns.`);
    }
    this.lanes.set(lane.name, (data = new LaneData(this, this.clock, lane)));
    return data;
  }

  override remove(entry: Stored): void {
    super.remove(entry);
    for (const lane of this.lanes.values()) lane.forget(entry);
  }

  override destroy(): void {
    super.destroy();
    this.seenIds.clear();
    // A lane that consumers are waiting on is kept, because on NATS their pulls would create it again at once.
    for (const [name, lane] of this.lanes) {
      if (lane.receivers.size > 0) lane.rewind();
      else this.lanes.delete(name);
    }
    if (this.lanes.size === 0) this.options = undefined;
  }
}
