import type { Entry } from '../../../src/storage/store';
import { MemoryServer } from '../../../src/storage/memory/server';

export const NAMESPACE = 'default';

export class SimServer extends MemoryServer {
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

  /** Whether any queue holds a letter, a task or a start: anything but an alarm that is yet to come. */
  get hasMessages(): boolean {
    for (const queue of this.queues.values()) {
      if (queue.find('>').some(({ key }) => !key.startsWith('alarm.'))) return true;
    }
    return false;
  }

  private get queues() {
    return this['namespaces'].get(NAMESPACE)!.queues;
  }
}
