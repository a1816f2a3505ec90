import { Context, postpone } from '../../sdk/activity';
import { defaultRetryMs, evaluate, type Readiness, type RunCondition } from './conditions';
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
    // If the attempt timed out or was cancelled in the callbacks above, its retry may be running already.
    if (code.runWhen || code.onStart) context.cancellationSignal.throwIfAborted();
    return run(state);
  };
  return code.breaker ? code.breaker.run(begin) : begin();
}

/**
 * Evaluates a run condition. A condition that throws or hangs counts as not ready, since letting it reach the step's
 * timeout would use up an attempt.
 */
async function check(
  { info, log }: Context,
  condition: RunCondition<State>,
  state: State,
): Promise<Required<Readiness>> {
  // An attempt is never delivered before it is due. So its due time is a lower bound for the present, even if this
  // node's clock is behind or a test has skipped time.
  const waitedMs = Math.max(Date.now(), info.currentAttemptScheduledTimestampMs) - info.scheduledTimestampMs;
  const limitMs = Math.min(MAX_CHECK_MS, info.startToCloseTimeoutMs / 2, (info.heartbeatTimeoutMs ?? Infinity) / 2);
  let timer: NodeJS.Timeout | undefined;
  const late = new Promise<never>((_, reject) => {
    timer = setTimeout(() => reject(new Error(`It gave no answer in ${limitMs} ms.`)), limitMs);
  });
  try {
    return await Promise.race([evaluate(condition, state, { waitedMs }), late]);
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
