import { messageOf } from '../../base/show';
import { ApplicationFailure, isCancellation } from '../../model/failures';
import { ContinueAsNew } from './continue-as-new';
import type { LiveRun } from './live-run';
import { log } from './outputs';

type ThreadFunction = (...args: any[]) => unknown;

/** A workflow function of the run's own code, by the name it is exported under. */
export function findThreadFunction({ workflows }: LiveRun, name: unknown): ThreadFunction {
  const found = typeof name === 'string' && Object.hasOwn(workflows, name) ? workflows[name] : undefined;
  if (typeof found === 'function') return found as ThreadFunction;
  const known = Object.keys(workflows).filter((key) => typeof workflows[key] === 'function');
  throw ApplicationFailure.nonRetryable(
    `The workflow's code exports no function "${String(name)}" to run as a thread. It has: ${known.join(', ')}.`,
    'ThreadNotFound',
  );
}

/** A failure ends the thread alone. A bug pauses the whole run, as it does anywhere in workflow code. */
export async function runThread(run: LiveRun, name: string, fn: ThreadFunction, args: unknown[]): Promise<unknown> {
  const seq = run.nextSeq('thread');
  run.emit({ type: 'threadStarted', seq, name });
  run.openThreads++;
  try {
    const result = await fn(...args);
    run.emit({ type: 'threadClosed', seq });
    return result;
  } catch (thrown) {
    const error =
      thrown instanceof ContinueAsNew
        ? ApplicationFailure.nonRetryable('A thread cannot continue as new. Do that in the main function.')
        : thrown;
    if (!run.isFailure(error)) {
      run.reportBug(error);
      throw error;
    }
    run.emit({ type: 'threadClosed', seq, failure: run.toFailure(error) });
    if (!isCancellation(error)) log(run, 'WARN', `Thread ${seq} (${name}) failed: ${messageOf(error)}`);
    throw error;
  } finally {
    run.openThreads--;
  }
}

/** Answers the update by which a client starts a thread. */
export function threadHandler(run: LiveRun): {
  validator(name: string): void;
  handle(name: string, ...args: unknown[]): unknown;
  unfinishedPolicy: 'ABANDON';
} {
  return {
    validator: (name: string) => void findThreadFunction(run, name),
    handle: (name: string, ...args: unknown[]) => runThread(run, name, findThreadFunction(run, name), args),
    // The run warns of its open threads itself.
    unfinishedPolicy: 'ABANDON',
  };
}

export function warnOfOpenThreads(run: LiveRun): void {
  if (run.openThreads > 0)
    log(run, 'WARN', 'The run ended while threads were still running. Await condition(allHandlersFinished) first.');
}
