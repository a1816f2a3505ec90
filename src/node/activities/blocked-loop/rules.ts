// What the lease thread may claim for the attempts of a process whose event loop is blocked.
import type { ProbeAnswer } from '../../../storage/channels';
import { type HeldAttempt, UNKNOWN } from './table';

/** No shorter block is taken for a hang. */
const SHORTEST_HANG_MS = 60_000;

export interface Block {
  nowMs: number;
  lastedMs: number;
  /** The index of the row whose code blocks, `NO_ATTEMPT` or `UNKNOWN`. */
  blocker: number;
  attempts: HeldAttempt[];
}

function timeLeftMs({ endsAtMs, beatDueAtMs }: HeldAttempt, nowMs: number): number {
  return Math.min(endsAtMs, beatDueAtMs) - nowMs;
}

export function findBlocker({ attempts, blocker }: Block): HeldAttempt | undefined {
  return attempts.find(({ index, isRunning }) => isRunning && index === blocker);
}

/** Whether the loop should no longer be expected back, because no attempt that may block it is within its timeouts. */
export function isHung(block: Block): boolean {
  const { nowMs, lastedMs, attempts } = block;
  if (lastedMs < SHORTEST_HANG_MS) return false;
  const blocker = findBlocker(block);
  if (blocker) return timeLeftMs(blocker, nowMs) <= 0;
  return block.blocker !== UNKNOWN || !attempts.some((held) => held.isRunning && timeLeftMs(held, nowMs) > 0);
}

/**
 * The attempts to heartbeat for. They cannot do so themselves while other code blocks the loop, and a heartbeat timeout
 * is meant to catch an attempt that is stuck by its own fault, or a process that is hung.
 */
export function findExcused(block: Block): HeldAttempt[] {
  if (block.blocker === UNKNOWN || isHung(block)) return [];
  return block.attempts.filter(
    (held) =>
      held.isRunning &&
      held.heartbeatMs < Infinity &&
      held.index !== block.blocker &&
      timeLeftMs(held, block.nowMs) > 0,
  );
}

/**
 * What to tell a node that asks about an attempt. It is vouched for until its own timeouts end it. Before it begins and
 * after it returns it cannot time out, so then it is vouched for at least until the process seems hung.
 */
export function judgeAttempt(held: HeldAttempt, block: Block, isProcessHung: boolean): ProbeAnswer | undefined {
  if (!held.isRunning) return isProcessHung && block.nowMs >= held.endsAtMs ? undefined : {};
  const timeoutInMs = timeLeftMs(held, block.nowMs);
  if (timeoutInMs > 0) return timeoutInMs < Infinity ? { timeoutInMs } : {};
  return { timedOut: held.beatDueAtMs < held.endsAtMs ? 'heartbeat' : 'close', hasHung: held.index === block.blocker };
}
