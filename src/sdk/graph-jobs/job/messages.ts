// What a job sends without waiting for an answer: signals to hooks and jobs, and its output to subscribers.
import {
  ApplicationFailure,
  emit,
  getExternalWorkflowHandle,
  listWorkflowIds,
  resumeHook,
  upsertSearchAttributes,
  workflowInfo,
} from '../../workflow';
import type { Activity } from '../manifest/model';
import type { Scope } from '../mapping/compile';
import type { Fields } from '../mapping/values';
import { hookOf, planSignal } from './addressing';
import type { JobContext } from './context';
import { eventTopic, type JobEvent, type JobOutput, toReply, UNINDEX_SIGNAL, unqualify } from './protocol';
import { FACETS, runningOf, select, type StatsQuery } from './stats';

export function sendSignal(job: JobContext, { definition, mappers }: Activity, scope: Scope): void {
  const { app } = job.graph;
  const topic = mappers.topic?.(scope);
  const data = mappers.signal?.(scope) ?? {};
  const send = (payload: unknown): void => {
    const reply = toReply(payload, mappers.status?.(scope), mappers.code?.(scope));
    const { token, message, keepFor } = planSignal(app, topic, reply, payload, scope);
    job.track(resumeHook(token, message, { keepFor }), undefined, (error) => noteRefusal(job, error as Error), true);
  };
  if (definition.subtype !== 'all') return send(data);

  const query = (mappers.resolver?.(scope) ?? {}) as StatsQuery & { scrub?: unknown };
  const facet = `${String(mappers.key_name?.(scope))}:${String(mappers.key_value?.(scope))}`;
  const scrubs = mappers.scrub?.(scope) === true || query.scrub === true;
  const sendToAll = (workflowIds: string[]): void => {
    for (const workflowId of workflowIds) {
      send({ ...(data as Fields), id: unqualify(app.id, workflowId) });
      if (scrubs) job.tell(workflowId, UNINDEX_SIGNAL, facet);
    }
  };
  const found = listWorkflowIds(runningOf(select(hookOf(app, topic).graph, query, scope, [facet])));
  job.track(
    found.then(sendToAll),
    undefined,
    (error) => job.failLate(`A signal to all jobs of ${facet} failed: ${(error as Error).message}`),
    true,
  );
}

export function unindex(facet: string): void {
  const facets = (workflowInfo().searchAttributes[FACETS.index] ?? []) as string[];
  upsertSearchAttributes({ [FACETS.index]: facets.filter((other) => other !== facet) });
}

export function tellSubscribers(appId: string, publishes: string, output: JobOutput): void {
  const topic = eventTopic(appId, `${publishes}.${output.metadata.jid}`);
  try {
    emit(topic, { ...output, publishes } satisfies JobEvent);
  } catch {
    const metadata = { ...output.metadata, err: undefined };
    emit(topic, { metadata, publishes, isPartial: true } satisfies JobEvent);
  }
}

export function signalJob(workflowId: string, name: string, ...args: unknown[]): Promise<void> {
  return getExternalWorkflowHandle(workflowId).signal(name, ...args);
}

/**
 * Fails the job if a signal was refused. A missing hook is no failure: that happens only to a signal whose `$expire` is
 * 0, and its sender chose to let it be dropped.
 */
function noteRefusal(job: JobContext, error: Error): void {
  if (error instanceof ApplicationFailure && error.type === 'HookNotFoundError') return;
  job.failLate(`A signal was not taken: ${error.message}`);
}
