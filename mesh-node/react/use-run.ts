import { useMemo } from 'react';
import { toSegment } from '../http/segment';
import type { Failure, RunDescription } from '../http/types';
import { type ApiAccess, fromPayload, type Session } from './session';
import { type LiveState, useLive } from './use-live';

/** The engine's limit on a payload, so that none is cut short. */
const MAX_PAYLOAD_BYTES = 64 * 2 ** 20;

/** Which workflow a hook follows, and how it reaches the API. */
export interface RunOptions extends ApiAccess {
  workflowId: string;
  /** The latest run by default. */
  runId?: string;
  /** Goes on through continue-as-new and retries, as `handle.result()` does. True by default. */
  followRuns?: boolean;
}

interface RunActions {
  /**
   * Resolves once the signal is stored. `signal`, `query` and `update` reject with an `HttpApiError`, and never retry.
   */
  signal: (name: string, ...args: unknown[]) => Promise<void>;
  /** Resolves to the answer of the workflow's query handler. */
  query: <Answer = unknown>(name: string, ...args: unknown[]) => Promise<Answer>;
  /** Resolves to the result of the workflow's update handler. */
  update: <Answer = unknown>(name: string, ...args: unknown[]) => Promise<Answer>;
}

/** What `useRun()` gives. */
export interface RunState<Result> extends LiveState, RunActions {
  /** Undefined until the server has answered. */
  status: RunDescription['status'] | undefined;
  /** The result as JSON, once the workflow has returned or published it. */
  result: Result | undefined;
  /** Why the run failed, timed out, or was cancelled or terminated. */
  failure: Failure | undefined;
  /** As much of the description as the token allows. */
  run: RunDescription | undefined;
}

export function pathOf(options: RunOptions | undefined): string {
  if (options?.workflowId && typeof options.workflowId === 'string')
    return `/workflows/${toSegment(options.workflowId)}`;
  throw new TypeError('There is no workflowId. Until it is known, give the hook undefined in place of its options.');
}

/**
 * A workflow's live status and result, and ways to send to it. The hook is idle while `options` is undefined.
 *
 * @example const { status, result, signal } = useRun<Receipt>({ url: '/jetmesh', workflowId, token });
 */
export function useRun<Result = unknown>(options: RunOptions | undefined): RunState<Result> {
  const { runId, followRuns = true }: Partial<RunOptions> = options ?? {};
  const path = options && pathOf(options);
  const [{ run }, state, session] = useLive<{ run?: RunDescription; resumeAt?: string }>(options, {
    identity: [path, runId, followRuns],
    empty: {},
    watch({ data, update, follow }) {
      // Reconnects by run id, so that a later workflow with the same workflow id is not mistaken for this run.
      const query = { runId: data.resumeAt ?? runId, followRuns, history: false, maxPayloadBytes: MAX_PAYLOAD_BYTES };
      return follow({ path: `${path}/events`, query }, (events) => {
        const latest = events.findLast(({ event }) => event === 'state');
        if (!latest) return;
        const described = JSON.parse(latest.data) as RunDescription;
        // A run that has a successor is not the end of the workflow, so its failure must not be shown, even briefly.
        const next = followRuns ? described.nextRunId : undefined;
        update((data = { run: next ? data.run : described, resumeAt: next ?? described.runId }));
      });
    },
  });
  // When following runs, actions name no run id, since that run may have continued as new.
  const actions = useMemo(() => actionsOf(session, options, followRuns ? undefined : runId), [session]);
  return { ...state, ...actions, run, status: run?.status, result: fromPayload(run?.result), failure: run?.failure };
}

function actionsOf(session: Session, options: RunOptions | undefined, runId: string | undefined): RunActions {
  async function post<Answer>(kind: string, name: string, args: unknown[]): Promise<Answer> {
    const path = `${pathOf(options)}/${kind}/${toSegment(name)}`;
    const answer = await session.json<{ result?: unknown }>({ method: 'POST', path, query: { runId }, body: { args } });
    return fromPayload(answer.result);
  }
  return {
    signal: (name, ...args) => post('signals', name, args),
    query: (name, ...args) => post('queries', name, args),
    update: (name, ...args) => post('updates', name, args),
  };
}
