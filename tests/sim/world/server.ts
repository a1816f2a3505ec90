import type { Stored } from '../../../src/storage/memory/log-data';
import { MemoryServer } from '../../../src/storage/memory/server';
import { isMarkerOrCanary } from '../../../src/storage/names';
import type { Entry } from '../../../src/storage/store';

export const NAMESPACE = 'default';

export class SimServer extends MemoryServer {
  /** An alarm that falls due meanwhile stays in its stream, and is never fired. */
  isSchedulerStopped = false;
  private readonly doomed = new WeakSet<Entry>();
  /** The alarms that were not fired, with when that was by the clock's `elapsed`. */
  private readonly unfired = new Map<Stored, number>();

  /** Each process's link stands for the network. */
  override transmit(arrive: () => void): void {
    arrive();
  }

  entriesOf(queue: string, pattern: string): Entry[] {
    return this.queues.get(queue)?.find(pattern) ?? [];
  }

  recordsOf(bucket: string, pattern: string): Entry[] {
    return this['namespaces'].get(NAMESPACE)!.buckets.get(bucket)?.find(pattern) ?? [];
  }

  /** Whether any queue holds an input, a task, a start or an alarm that is past its time. */
  get hasMessages(): boolean {
    for (const queue of this.queues.values()) {
      if (queue.find('>').some(({ key }) => !key.startsWith('alarm.') && !isMarkerOrCanary(key))) return true;
    }
    return this.overdueAlarms(0).length > 0;
  }

  overdueAlarms(byMs: number): Entry[] {
    return [...this.unfired].flatMap(([entry, sinceMs]) =>
      entry.isRemoved || isMarkerOrCanary(entry.key) || this.clock.elapsed() - sinceMs < byMs ? [] : entry,
    );
  }

  remove(queue: string, entry: Entry): void {
    this.queues.get(queue)!.remove(entry as Stored);
  }

  /** As when the store has no room at the alarm's time. */
  neverFire(_queue: string, entry: Entry): void {
    this.doomed.add(entry);
  }

  /** Replaces the timer of a schedule that was just stored with one that can fail. */
  takeOverSchedule(name: string, key: string, atMs: number, targetKey: string): void {
    const queue = this.queues.get(name)!;
    const entry = queue.newest(key)!;
    entry.cancelTimer!();
    entry.cancelTimer = this.clock.at(atMs, () => {
      if (this.isSchedulerStopped || this.doomed.has(entry)) return void this.unfired.set(entry, this.clock.elapsed());
      queue.remove(entry);
      queue.send(targetKey, entry.value);
    });
  }

  private get queues() {
    return this['namespaces'].get(NAMESPACE)!.queues;
  }
}
