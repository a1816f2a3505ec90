import type { Draft } from '../../engine/draft';
import type { RunEvent } from '../../engine/events';
import type { Run } from '../../engine/head';

export type TraceAttributes = Record<string, string | number | boolean | undefined>;

/**
 * Follows runs from outside their code. It is not an interceptor, since an interceptor changes when promises resolve,
 * and open runs must replay the same after tracing is turned on or off. Its methods must not throw. Use the alias
 * `RunTracer`.
 */
export interface Tracer<LiveRun> {
  /** At the end of an activation that is not a replay. It may add headers to the run's commands. */
  activated(run: LiveRun, news: RunEvent[]): void;
  /** Records the span that `trace()` asked for. It is called once the turn is stored. */
  mark(run: LiveRun, attributes: TraceAttributes, atMs: number): void;
  /** The attributes that tie a line of the run's log to its trace. */
  logAttributes(run: LiveRun): object;
  committed(draft: Draft, namespace: string, readEvents: (run: Run) => Promise<RunEvent[]>): void;
}
