import { getHeapStatistics } from 'node:v8';
import { reportStall } from '../../base/stalls';
import { DEFAULT_TASK_TIMEOUT_MS } from './describe-run';
import type { LiveRun } from './live-run';

const MIB = 1024 * 1024;
/** How many loop iterations and calls may pass between two reads of the clock, as long as they are quick. */
const STEPS_PER_LOOK = 32;
const SAMPLE_EVERY_MS = 1;
const REPORT_STALL_EVERY_MS = 250;
/** V8 counts its young generation in the heap's limit, although nothing can stay there. */
const YOUNG_GENERATION_BYTES = 48 * MIB;
/** V8 ends the process when one array passes about 900 MiB, however large the heap is. */
const MAX_GROWTH_BYTES = 768 * MIB;
const MIN_GROWTH_BYTES = 32 * MIB;

/** Workflow code used more time or memory than it may. */
export class RunawayError extends Error {
  override readonly name = 'RunawayError';
}

/** Aborts workflow code that must let other runs go first. It is no fault of the code, which is run again later. */
export class GiveWayError extends Error {
  override readonly name = 'GiveWayError';
}

/** Decides how long code may keep other runs waiting. */
export interface TimeShare {
  /** Asked about once a millisecond, with the CPU time of the current activation. True aborts the code. */
  mustGiveWay(spentMs: number): boolean;
}

/** Only one run's code is running at any moment. */
let current: Budget | undefined;

/** Called by instrumented code. Returns how many steps it may take before it calls again, or throws to stop it. */
export function checkBudget(): number {
  return current ? current.check() : 0;
}

/**
 * The CPU time and memory that a run's code may use without waiting. It reads the process's own clocks rather than the
 * engine's, since what it limits is real work. Code that is done within a millisecond is never measured.
 */
export class Budget {
  /** Once set, every check throws it, so no `catch` can keep the code going. */
  exceeded: RunawayError | GiveWayError | undefined;
  private sampledAt = -1;
  private reportedAt = 0;
  private cpuMs = -1;
  private spentMs = 0;
  private leastBytes = Infinity;

  private constructor(
    private readonly run: LiveRun,
    private readonly share: TimeShare | undefined,
  ) {}

  static open(run: LiveRun, share?: TimeShare): Budget {
    return (current = new Budget(run, share));
  }

  close(): void {
    current = undefined;
  }

  /** Each activation of a replay gets the full time limit, as it did when it first ran. */
  renewTime(): void {
    this.spentMs = 0;
  }

  check(): number {
    if (this.exceeded) throw this.exceeded;
    const now = performance.now();
    if (this.sampledAt < 0) this.sampledAt = this.reportedAt = now;
    const wallMs = now - this.sampledAt;
    if (wallMs < SAMPLE_EVERY_MS) return STEPS_PER_LOOK;

    this.sampledAt = now;
    if (now - this.reportedAt >= REPORT_STALL_EVERY_MS) {
      this.reportedAt = now;
      reportStall(this.run.host.clock);
    }
    const excess = this.measureTime(wallMs) ?? this.measureMemory();
    const mustGiveWay = excess === undefined && this.share?.mustGiveWay(this.spentMs);
    // After a slow step the next is checked too: it may be a large allocation, and the heap cannot take many of those.
    if (excess === undefined && !mustGiveWay) return 0;
    this.exceeded = mustGiveWay ? new GiveWayError('Other runs go first.') : new RunawayError(excess);
    this.run.bug = { error: this.exceeded };
    throw this.exceeded;
  }

  /**
   * Counts the lesser of CPU time and wall time: a frozen or starved process uses no CPU, and with other threads the
   * process can use more CPU time than has passed.
   */
  private measureTime(wallMs: number): string | undefined {
    const { user, system } = process.cpuUsage();
    const cpuMs = (user + system) / 1_000;
    if (this.cpuMs >= 0) this.spentMs += Math.min(wallMs, cpuMs - this.cpuMs);
    this.cpuMs = cpuMs;
    const limitMs = this.run.started.spec.taskTimeoutMs ?? DEFAULT_TASK_TIMEOUT_MS;
    if (this.spentMs < limitMs) return undefined;
    return (
      `The workflow's code computed for ${limitMs} ms without waiting. Look for a loop that never ends, ` +
      'move heavy work into an activity, or raise workflowTaskTimeout.'
    );
  }

  /** The limit is a third of the free heap, since an array that grows needs its old and its new space at once. */
  private measureMemory(): string | undefined {
    const heap = getHeapStatistics();
    const bytes = heap.used_heap_size + heap.external_memory;
    this.leastBytes = Math.min(this.leastBytes, bytes);
    const freeBytes = heap.heap_size_limit - YOUNG_GENERATION_BYTES - this.leastBytes;
    const limitBytes = Math.min(Math.max(freeBytes / 3, MIN_GROWTH_BYTES), MAX_GROWTH_BYTES);
    if (bytes - this.leastBytes < limitBytes) return undefined;
    return (
      `The workflow's code took over ${Math.floor(limitBytes / MIB)} MiB of memory without waiting. Look for ` +
      'a collection that grows without end, or move the work into an activity.'
    );
  }
}
