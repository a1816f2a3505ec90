import { type Logger, loggerFrom } from '../../base/logger';
import { currentRun } from '../execution/context';
import { callSink, log as write } from '../execution/outputs';

/** The type of a workflow's `log`, with a method for each level. */
export type WorkflowLogger = Omit<Logger, 'log'>;

/** Writes to the worker's logger, with the run's ids. Replay is silent. */
export const log: WorkflowLogger = loggerFrom((level, message, meta) => write(currentRun('log'), level, message, meta));

/** A function of the worker that workflow code may call, and from which it gets nothing back. */
export type SinkFunction = (...args: any[]) => void;
/** A group of sink functions, by name. */
export type Sink = Record<string, SinkFunction>;
/** Groups of sink functions, by name. Extend it to describe yours to `proxySinks()`. */
export type Sinks = Record<string, Sink>;

/** Gives functions that call the worker's `sinks`: one-way, unrecorded, and by default skipped on replay. */
export function proxySinks<T extends Sinks>(): T {
  const byName = (get: (name: string) => unknown): object => new Proxy({}, { get: (_, name) => get(String(name)) });
  return byName((group) =>
    byName(
      (name) =>
        (...args: unknown[]) =>
          callSink(currentRun('A sink'), group, name, args),
    ),
  ) as T;
}
