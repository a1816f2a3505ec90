import { activityInfo } from '../../sdk/activity';
import { inWorkflowContext, IllegalStateError, scheduleLocalActivity, uuid4, workflowInfo } from '../../sdk/workflow';
import { show } from './checks';
import { ONCE_ACTIVITY, PREFIX } from './names';

const OPTIONS = { startToCloseTimeout: '1 hour', retry: { maximumAttempts: 1 } };

type Effect = () => unknown;

/**
 * The closures given to `once()`. A local activity runs in its workflow's process, and looks its closure up here. The
 * references are weak, so that a run that is evicted from the cache can be collected.
 */
const effects = new Map<string, WeakRef<Effect>>();
const evictions = new FinalizationRegistry<string>((key) => void (effects.get(key)?.deref() ?? effects.delete(key)));

/**
 * In a durable function, runs any function at most once, and records its result or its error for every replay. If its
 * process dies meanwhile, nobody can know whether it took effect, so this rejects with a `TimeoutFailure`.
 *
 * @example const receipt = await once(sendInvoice, customer, amount);
 */
export async function once<Args extends unknown[], Result>(
  fn: (...args: Args) => Result,
  ...args: Args
): Promise<Awaited<Result>> {
  if (typeof fn !== 'function') throw new TypeError(`once() takes a function, but got ${show(fn)}.`);
  if (!inWorkflowContext() || !workflowInfo().taskQueue.startsWith(PREFIX)) {
    throw new IllegalStateError(
      'once() is for a function that is connected with durable: true. Elsewhere, use an activity.',
    );
  }
  const effect = (): Result => fn(...args);
  for (;;) {
    const id = uuid4();
    const key = keyOf(workflowInfo().runId, id);
    const ref = new WeakRef(effect);
    effects.set(key, ref);
    evictions.register(effect, key);
    try {
      const ran = await scheduleLocalActivity<{ result: Awaited<Result> } | null>(ONCE_ACTIVITY, [id], OPTIONS);
      if (ran) return ran.result;
    } finally {
      if (effects.get(key) === ref) effects.delete(key);
    }
  }
}

/**
 * Gives `null` if the closure is gone because the run is not in memory. Delivering that result replays the run, and
 * `once()` then schedules the activity again.
 */
export async function onceActivity(id: string): Promise<{ result: unknown } | null> {
  const effect = effects.get(keyOf(activityInfo().workflowExecution.runId, id))?.deref();
  return effect ? { result: await effect() } : null;
}

function keyOf(runId: string, id: string): string {
  return `${runId} ${id}`;
}
