import type { LogLevel, LogMetadata } from '../../base/logger';
import { readSwitch } from '../../base/switches';
import { intercept } from '../../model/interception';
import type { LiveRun } from './live-run';

// Logs and sink calls of workflow code. They are held back until the activation is committed, so that an activation
// which is run again does not make them twice.

/** Logs are held until their activation is stored, so a loop that logs must not fill the heap. */
const MAX_OUTPUTS_PER_ACTIVATION = 100_000;

export function output(run: LiveRun, emit: () => void): void {
  if (run.outputs.length < MAX_OUTPUTS_PER_ACTIVATION) run.outputs.push(emit);
}

export function log(run: LiveRun, level: LogLevel, message: string, attributes?: LogMetadata): void {
  if (run.isReplaying) return;
  const { workflowId, runId, host } = run;
  const { taskQueue, workflowType } = run.started.spec;
  const base = {
    namespace: host.namespace,
    taskQueue,
    workflowId,
    runId,
    workflowType,
    ...host.tracer?.logAttributes(run),
  };
  const standard = intercept(run.outbound, 'getLogAttributes', (given) => given)(base);
  const metadata = { ...standard, sdkComponent: 'workflow', ...attributes };
  output(run, () => host.logger.log(level, message, run.moduleState?.detachAttributes(metadata) ?? metadata));
}

/** A sink's error is only logged: it must not change the run. */
export function callSink(run: LiveRun, group: string, name: string, args: unknown[]): void {
  const { host, info } = run;
  const sink = host.sinks?.[group]?.[name];
  if (!sink) return log(run, 'ERROR', `The sink ${group}.${name} is not among the worker's sinks.`);
  if (run.isReplaying && !readSwitch(sink.callDuringReplay)) return;
  const copies = structuredClone(args);
  output(run, async () => {
    try {
      await sink.fn(info, ...copies);
    } catch (error) {
      host.logger.error(`The sink ${group}.${name} threw.`, { workflowId: info.workflowId, runId: info.runId, error });
    }
  });
}
