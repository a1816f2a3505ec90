import { openRun } from './head';
import { type SystemInput, unknownKind } from './inputs';
import { rangesHave } from './ranges';
import type { Turn } from './turn';
import { forgetAlarms } from './wakeups';

/** Applies an input that the engine sent to itself. */
export function applySystemInput(turn: Turn, input: SystemInput): void {
  const { state } = turn;
  const { head } = state;
  const run = openRun(head);
  switch (input.kind) {
    case 'nudge': {
      const { retry, doubt, dropped } = input;
      if (retry && turn.retry !== 'always') turn.retry = retry;
      if (doubt) turn.crashCount ||= 1;
      if (!dropped) return;
      if (dropped.runId === run?.runId && rangesHave(run.openActivities, dropped.seq))
        turn.droppedTasks.push(dropped.seq);
      else turn.endedActivities.push(dropped);
      return;
    }
    case 'alarm':
      if (input.runId !== run?.runId) return;
      forgetAlarms(run, input.atMs);
      // If the alarm came early by this node's clock, one for the same time must be set again.
      if (state.sentAlarmAtMs !== undefined && state.sentAlarmAtMs <= input.atMs) state.sentAlarmAtMs = undefined;
      return;
    case 'erased':
      head.deleted = unlessEmpty(head.deleted?.filter(({ runId }) => runId !== input.runId));
      return;
    case 'settled':
    case 'expire':
      head.unsettled = unlessEmpty(head.unsettled?.filter((runId) => runId !== input.runId));
      if (input.kind === 'settled') return;
      head.retired = head.retired?.filter(({ runId }) => runId !== input.runId);
      // A run that gains events in this turn is known only from a stale head, so the commit is going to be refused.
      if (head.run?.runId === input.runId && turn.draft.events.length === 0) head.run = undefined;
      return;
    default:
      throw unknownKind(input);
  }
}

function unlessEmpty<T>(list: T[] | undefined): T[] | undefined {
  return list?.length ? list : undefined;
}
