import { Context, postpone } from '../../sdk/activity';
import { defaultRetryMs, judge, type Readiness, type RunCondition } from './conditions';
import type { StepCode } from './definition';
import type { UserFunction } from './functions';
import { eventTopic } from './plan';
import { messageOf } from './show';
import type { State } from './state';
import type { FlowEvent } from './types';

const MAX_CHECK_MS = 10_000;

/** One attempt of a step: its run condition, its breaker, and then `run`. */
export async function attemptStep(
  names: { flow: string; step: string },
  code: StepCode,
  run: UserFunction,
  state: State,
): Promise<unknown> {
  const context = Context.current();
  if (code.runWhen) {
    const { ready, reason, retryAfter } = await check(context, code.runWhen, state);
    if (!ready) {
      await quietly(context, 'onSkip', () => code.onSkip?.(reason, state));
      const { workflowId } = context.info.workflowExecution;
      const event: FlowEvent = { type: 'stepSkipped', ...names, workflowId, reason };
      // Not awaited: a slow bus must not turn a skip into a timeout.
      void quietly(context, 'An event', () => context.client.events.publish(eventTopic(names.flow, event.type), event));
      postpone(retryAfter, reason);
    }
  }
  const begin = async (): Promise<unknown> => {
    if (code.onStart) await quietly(context, 'onStart', () => code.onStart!(state));
    // An attempt that ended while it waited has a successor, and must not run beside it.
    if (code.runWhen || code.onStart) context.cancellationSignal.throwIfAborted();
    return run(state);
  };
  return code.breaker ? code.breaker.run(begin) : begin();
}

/** A check that throws or hangs is a skip. Letting it reach the step's timeout would use an attempt. */
async function check(
  { info, log }: Context,
  condition: RunCondition<State>,
  state: State,
): Promise<Required<Readiness>> {
  // The attempt is never delivered before it is due, whatever this node's clock says, and a test may have skipped time.
  const waitedMs = Math.max(Date.now(), info.currentAttemptScheduledTimestampMs) - info.scheduledTimestampMs;
  const limitMs = Math.min(MAX_CHECK_MS, info.startToCloseTimeoutMs / 2, (info.heartbeatTimeoutMs ?? Infinity) / 2);
  let timer: NodeJS.Timeout | undefined;
  const late = new Promise<never>((_, reject) => {
    timer = setTimeout(() => reject(new Error(`It gave no answer in ${limitMs} ms.`)), limitMs);
  });
  try {
    return await Promise.race([judge(condition, state, { waitedMs }), late]);
  } catch (error) {
    log.warn('A run condition failed, so its step waits.', { error });
    return {
      ready: false,
      reason: `The run condition failed: ${messageOf(error)}`,
      retryAfter: defaultRetryMs(waitedMs),
    };
  } finally {
    clearTimeout(timer);
  }
}

async function quietly({ log }: Context, name: string, callback: () => unknown): Promise<void> {
  try {
    await callback();
  } catch (error) {
    log.error(`${name} of a flow failed: ${messageOf(error)}`, { error });
  }
}
