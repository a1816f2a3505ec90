import type { Call } from '../../src/access/core';
import { readUnlessGone } from '../../src/access/lookup';
import type { RunEvent } from '../../src/engine/events';
import { type Run, weightOf } from '../../src/engine/head';

/** The limit counts journals at their stored size. In memory they take several times that. */
const MAX_BYTES = 16 * 2 ** 20;
const MAX_RUNS = 200;
const IDLE_MS = 30_000;

interface Entry {
  events: RunEvent[];
  bytes: number;
  expiry: NodeJS.Timeout;
}

/** The journals that are being paged or followed. A journal only grows, so each event is read from NATS once. */
export class JournalCache {
  /** Least recently used first. */
  private readonly entries = new Map<string, Entry>();
  private bytes = 0;

  /** Gives a run's events. The caller must not change them, since they are shared through the cache. */
  async read(call: Call, workflowId: string, run: Run): Promise<RunEvent[]> {
    const known = this.entries.get(run.runId)?.events ?? [];
    if (known.length > run.eventCount) return known.slice(0, run.eventCount);
    const readNew = (): Promise<RunEvent[]> => call.mesh.runs.readEventsAfter(workflowId, run, known.length);
    const events =
      known.length === run.eventCount ? known : known.concat(await readUnlessGone(call, workflowId, run, readNew));
    this.keep(run, events);
    return events;
  }

  private keep(run: Run, events: RunEvent[]): void {
    const [{ runId }, bytes] = [run, weightOf(run)];
    this.drop(runId);
    for (const oldest of this.entries.keys()) {
      if (this.bytes + bytes <= MAX_BYTES && this.entries.size < MAX_RUNS) break;
      this.drop(oldest);
    }
    this.entries.set(runId, { events, bytes, expiry: setTimeout(() => this.drop(runId), IDLE_MS).unref() });
    this.bytes += bytes;
  }

  private drop(runId: string): void {
    const entry = this.entries.get(runId);
    if (!entry) return;
    clearTimeout(entry.expiry);
    this.entries.delete(runId);
    this.bytes -= entry.bytes;
  }
}
