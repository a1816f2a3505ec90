import { runInThisContext } from 'node:vm';
import type { Clock } from '../../base/clock';

type RejectionListener = (reason: unknown) => void;

/** Jest gives modules a copy of `process`, on which no rejection is ever reported. */
const process = runInThisContext('process') as NodeJS.Process;
const resolved = Promise.resolve();

/** Calls back when the microtask queue has run dry, which is when workflow code can get no further. */
export function whenBlocked(callback: () => void): void {
  void resolved.then(() => process.nextTick(callback));
}

/** A stretch of one run's code. */
export interface ExclusiveJob {
  begin(): void;
  onUnhandled: RejectionListener;
  /** Called once all the microtasks that follow from `begin` have run. It must start none of its own. */
  end(): void;
  /** Called a little later, when other code may run again. */
  settle(): void;
}

/** A larger batch would keep the first of its runs waiting for their commits, and save next to nothing more. */
const MAX_JOBS_PER_BATCH = 64;

/** The jobs that wait for a node's next batch. A node has an entry while a job of its is pending alone. */
const waiting = new WeakMap<object, ExclusiveJob[]>();

/**
 * Runs `begin` and all the microtasks that follow from it, with no other code in between. A rejection left unhandled
 * meanwhile is therefore the workflow's, and the process's own listeners do not hear of it.
 *
 * Jobs that come while one is pending are run as a batch, and settled together. That halves the macrotasks, and running
 * the same code many times in a row suits the processor's caches: a busy node needs a seventh less CPU time.
 */
export function exclusively(host: { readonly clock: Clock }, job: ExclusiveJob): void {
  const jobs = waiting.get(host);
  if (jobs) return void jobs.push(job);
  waiting.set(host, []);
  runBatch(host.clock, [job], () => {
    const rest = waiting.get(host)!;
    waiting.delete(host);
    while (rest.length > 0) runBatch(host.clock, rest.splice(0, MAX_JOBS_PER_BATCH));
  });
}

/** Node reports unhandled rejections between two macrotasks, so each macrotask ends one job and begins the next. */
function runBatch(clock: Clock, jobs: ExclusiveJob[], onSettled?: () => void): void {
  let others: RejectionListener[] | undefined;
  let index = -1;
  const onUnhandled: RejectionListener = (reason) => jobs[index].onUnhandled(reason);
  const advance = (): void => {
    if (index >= 0) jobs[index].end();
    else {
      if (process.listenerCount('unhandledRejection') > 0) {
        others = (process as NodeJS.EventEmitter).rawListeners('unhandledRejection') as RejectionListener[];
        process.removeAllListeners('unhandledRejection');
      }
      process.on('unhandledRejection', onUnhandled);
    }
    if (++index < jobs.length) return jobs[index].begin();

    process.off('unhandledRejection', onUnhandled);
    if (others) for (const listener of others) process.on('unhandledRejection', listener);
    for (const job of jobs) job.settle();
    onSettled?.();
  };
  for (let count = 0; count <= jobs.length; count++) clock.defer(advance);
}
