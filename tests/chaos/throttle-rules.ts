import type { ActivityEntry, Evidence, ThrottleEntry } from './evidence';
import { faultsDuring, FROZEN_MID_TURN_MS, isBlock, ofKind } from './lookups';

/** A node that confirms a `concurrency` has yet to tell the others what it is running. */
const SETTLING_MS = 500;

/** The starts that a throttle must answer for: by nodes that had confirmed it, or that began after it was stored. */
export function startsUnder(throttle: ThrottleEntry, activities: ActivityEntry[]) {
  const { confirmedAtMs, liftedAtMs, obeying } = throttle;
  return ofKind(activities, 'begin').filter(
    ({ atMs, taskQueue, activity, pid, bornAtMs, stalledMs }) =>
      atMs > confirmedAtMs &&
      atMs < liftedAtMs &&
      taskQueue === (throttle.taskQueue ?? taskQueue ?? 'none') &&
      activity === (throttle.activity ?? activity) &&
      (obeying.includes(`${pid} ${taskQueue}`) || bornAtMs > confirmedAtMs) &&
      stalledMs < FROZEN_MID_TURN_MS,
  );
}

export function* pausesHold({ throttles, activities }: Evidence) {
  for (const throttle of throttles.filter(({ pause }) => pause)) {
    for (const { workflowId, seq, atMs } of startsUnder(throttle, activities)) {
      yield `activity ${seq} of ${workflowId} began ${atMs - throttle.confirmedAtMs} ms into a pause`;
    }
  }
}

/** A stall can put starts off and so bunch them, but none may come before its turn. */
export function* ratesHold({ throttles, activities }: Evidence) {
  for (const throttle of throttles) {
    const { rate = Infinity, askedAtMs } = throttle;
    const times = startsUnder(throttle, activities).map(({ atMs }) => atMs - askedAtMs);
    const early = times.toSorted((a, b) => a - b).findIndex((afterMs, index) => afterMs < (1_000 * index) / rate);
    if (early >= 0)
      yield `start ${early + 1} of ${times.length} came early under the rate of ${rate} set at ${askedAtMs}`;
  }
}

/**
 * A node that was cut off may have lost its slots to others, so its executions do not count. One whose loop is blocked
 * must keep them, but cannot tell whether it is cut off, which it may be if a server is in trouble too.
 */
export function* concurrencyHolds({ throttles, activities, faults }: Evidence) {
  const mayBeCutOff = (fromMs: number, toMs: number) => {
    const during = faultsDuring(faults, fromMs, toMs);
    return during.some(isBlock) && during.some(({ target }) => target === 'servers');
  };
  const ends = new Map(ofKind(activities, 'end').map((end) => [end.token, end]));
  for (const throttle of throttles) {
    const { concurrency, confirmedAtMs } = throttle;
    if (!concurrency) continue;
    const spans = startsUnder(throttle, activities).flatMap(({ token, atMs }) => {
      const end = ends.get(token);
      const wasInReach = end && !end.wasCutOff && !mayBeCutOff(atMs, end.atMs);
      return wasInReach && atMs > confirmedAtMs + SETTLING_MS ? [{ token, from: atMs, to: end.atMs }] : [];
    });
    for (const { from: atMs } of spans) {
      const running = spans.filter(({ from, to }) => from <= atMs && atMs < to).map(({ token }) => token);
      if (running.length > concurrency) yield `${running} ran at ${atMs}, under a concurrency of ${concurrency}`;
    }
  }
}
