import type { Headers } from '../../model/interception';
import type { WorkflowClientInterceptor } from '../client/interceptors';
import type { ActivityInterceptorsFactory } from '../worker/options';
import { logAttributesOf, type Spans } from './spans';

/** A span for each call, whose context travels with it. */
export function clientInterceptor(spans: Spans, namespace: string): WorkflowClientInterceptor {
  const { context, SpanKind } = spans.api;
  const call = <T>(name: string, workflowId: string, work: (traced: Headers) => Promise<T>): Promise<T> => {
    const attributes = { 'jetmesh.namespace': namespace, 'jetmesh.workflow.id': workflowId };
    const traced = (): Promise<T> => work(spans.headersFor(context.active()));
    return spans.around(name, { kind: SpanKind.CLIENT, attributes }, context.active(), traced);
  };
  const send = <Input extends { headers: Headers }, T>(
    name: string,
    workflowId: string,
    input: Input,
    next: (input: Input) => Promise<T>,
  ): Promise<T> => call(name, workflowId, (traced) => next({ ...input, headers: { ...input.headers, ...traced } }));

  return {
    start: (input, next) => send(`StartWorkflow:${input.workflowType}`, input.options.workflowId, input, next),
    signalWithStart: (input, next) =>
      send(`SignalWithStartWorkflow:${input.workflowType}`, input.options.workflowId, input, next),
    signal: (input, next) =>
      send(`SignalWorkflow:${input.signalName}`, input.workflowExecution.workflowId, input, next),
    query: (input, next) => send(`QueryWorkflow:${input.queryType}`, input.workflowExecution.workflowId, input, next),
    startUpdate: (input, next) =>
      send(`UpdateWorkflow:${input.updateName}`, input.workflowExecution.workflowId, input, next),
    startUpdateWithStart: (input, next) =>
      call(`UpdateWithStartWorkflow:${input.workflowType}`, input.workflowStartOptions.workflowId, (traced) =>
        next({
          ...input,
          workflowStartHeaders: { ...input.workflowStartHeaders, ...traced },
          updateHeaders: { ...input.updateHeaders, ...traced },
        }),
      ),
    cancel: (input, next) => call('CancelWorkflow', input.workflowExecution.workflowId, () => next(input)),
    terminate: (input, next) => call('TerminateWorkflow', input.workflowExecution.workflowId, () => next(input)),
  };
}

/** A span for each attempt, under which the activity's own calls are traced. */
export function activityInterceptors(spans: Spans): ActivityInterceptorsFactory {
  const { trace, SpanKind } = spans.api;
  return ({ info }) => {
    let ids = {};
    const attributes = {
      'jetmesh.namespace': info.workflowNamespace,
      'jetmesh.task_queue': info.taskQueue,
      'jetmesh.workflow.id': info.workflowExecution.workflowId,
      'jetmesh.run.id': info.workflowExecution.runId,
      'jetmesh.activity.id': info.activityId,
      'jetmesh.activity.attempt': info.attempt,
    };
    const options = { kind: SpanKind.CONSUMER, attributes };
    return {
      inbound: {
        execute: (input, next) =>
          spans.around(`RunActivity:${info.activityType}`, options, spans.contextOf(input.headers), () => {
            ids = logAttributesOf(trace.getActiveSpan()?.spanContext());
            return next(input);
          }),
      },
      outbound: { getLogAttributes: (given, next) => next({ ...given, ...ids }) },
    };
  };
}
