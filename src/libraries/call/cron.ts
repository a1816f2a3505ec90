import type * as Croner from 'croner';
import { msToNumber, parseCron } from '../../sdk/common';
import {
  CancellationScope,
  continueAsNew,
  log,
  now,
  sideEffect,
  sleep,
  TemporalFailure,
  workflowInfo,
} from '../../sdk/workflow';
import { checkOptions, checkText, positiveMs, show } from './checks';
import type { CronOptions } from './types';

/** A cron continues as new after this many cycles, which keeps its replay short. */
const CYCLES_PER_RUN = 100;
const MAX_EXPRESSION_BYTES = 1_000;
const OPTIONS = ['id', 'interval', 'expression', 'timezone', 'delay', 'maxCycles', 'stopOnFailure'];

/** The argument of a cron's workflow. It has `intervalMs` or `expression`. */
export interface CronPlan {
  args: unknown[];
  intervalMs?: number;
  expression?: string;
  timezone?: string;
  delayMs?: number;
  maxCycles?: number;
  stopOnFailure?: boolean;
}

export function compileCron(args: unknown[], options: CronOptions): CronPlan {
  checkOptions(options, 'cron()', OPTIONS);
  const { interval, expression, timezone, delay = 0, maxCycles, stopOnFailure } = options;
  if ((interval === undefined) === (expression === undefined)) {
    throw new TypeError("A cron needs either interval, such as '5 minutes', or expression, such as '0 9 * * MON'.");
  }
  if (timezone !== undefined && expression === undefined) {
    throw new TypeError('timezone is for an expression. An interval is the same in every zone.');
  }
  if (maxCycles !== undefined && !(Number.isSafeInteger(maxCycles) && maxCycles > 0)) {
    throw new TypeError(`maxCycles must be a whole number, 1 or more, but is ${show(maxCycles)}.`);
  }
  const delayMs = msToNumber(delay, 'delay');
  if (delayMs < 0) throw new TypeError(`delay must not be negative, but is ${show(delay)}.`);
  const intervalMs = interval === undefined ? undefined : positiveMs(interval, 'interval');
  const plan = { args, intervalMs, expression, timezone, delayMs, maxCycles, stopOnFailure };
  return expression === undefined ? plan : compileExpression(plan);
}

function compileExpression(plan: CronPlan): CronPlan {
  checkText(plan.expression, 'expression', MAX_EXPRESSION_BYTES);
  try {
    const { pattern, interval, timezone = plan.timezone } = parseCron(plan.expression!);
    if (interval) return { ...plan, expression: undefined, intervalMs: positiveMs(interval.everyMs, 'its interval') };
    if (timezone !== (plan.timezone ?? timezone)) throw new Error(`it names the zone ${timezone}`);
    const compiled = { ...plan, expression: pattern, timezone };
    if (nextMatch(compiled, Date.now() + plan.delayMs!) === undefined) throw new Error('it names no future time');
    return compiled;
  } catch (cause) {
    const zone = plan.timezone === undefined ? '' : ` in the time zone ${show(plan.timezone)}`;
    throw new TypeError(
      `The expression ${show(plan.expression)} cannot be used${zone}: ${(cause as Error).message}. ` +
        "Give five fields, such as '0 9 * * MON', and a zone such as 'Europe/Paris'.",
      { cause },
    );
  }
}

function nextMatch({ expression, timezone = 'UTC' }: CronPlan, afterMs: number): number | undefined {
  const { Cron } = require('croner') as typeof Croner;
  return new Cron(expression!, { timezone }).nextRun(new Date(afterMs))?.getTime();
}

/** The workflow of a topic's crons. It resolves to the number of cycles that ran. */
export function cronWorkflow(invoke: (args: unknown[]) => Promise<unknown>) {
  return async (plan: CronPlan, doneBefore: number = 0): Promise<number> => {
    for (let done = doneBefore; done !== plan.maxCycles; done++) {
      if (done === doneBefore + CYCLES_PER_RUN) return continueAsNew(plan, done);
      const dueMs = dueTime(plan, done === 0);
      if (dueMs === undefined) return done;
      if (dueMs > now()) await sleep(dueMs - now());
      try {
        await invoke(plan.args);
      } catch (error) {
        const isCycleFailure = error instanceof TemporalFailure && !CancellationScope.current().consideredCancelled;
        if (!isCycleFailure || plan.stopOnFailure) throw error;
        log.warn(`Cycle ${done + 1} of a cron failed. The next runs as planned.`, { error });
      }
    }
    return plan.maxCycles!;
  };
}

function dueTime(plan: CronPlan, isFirst: boolean): number | undefined {
  const notBeforeMs = isFirst ? Math.max(now(), +workflowInfo().startTime + (plan.delayMs ?? 0)) : now();
  // The time is recorded, since time zone rules can change before a replay.
  if (plan.expression !== undefined) return sideEffect(() => nextMatch(plan, notBeforeMs));
  return isFirst ? notBeforeMs : notBeforeMs + plan.intervalMs!;
}
