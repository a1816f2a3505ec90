import { workflowInfo, type WorkflowInterceptors } from '../../sdk/workflow';
import type { Ttl } from './request';

/** All of the library's data is under one key, so that the function can use the rest of the memo. */
const MEMO_KEY = '__jetmesh_call';

/**
 * What a call's run stores about its cached result. It is in the memo, so that the run's arguments are exactly those of
 * the function.
 */
export interface CallMemo {
  ttl?: Ttl;
  returnedAtMs?: number;
  /** Identifies the activity that started the call, if a workflow made it. */
  begunBy?: string;
}

export function toMemo(call: CallMemo): Record<string, unknown> {
  return { [MEMO_KEY]: call };
}

export function callMemoOf(run: { memo?: Record<string, unknown> } | undefined): CallMemo {
  return run?.memo?.[MEMO_KEY] ?? {};
}

/** Carries the call's data through continue-as-new, where a memo that is passed replaces the whole old memo. */
export function keepCallMemo(): WorkflowInterceptors {
  return {
    outbound: [
      {
        continueAsNew(input, next) {
          const [given, call] = [input.options.memo, workflowInfo().memo?.[MEMO_KEY]];
          if (!given || !call) return next(input);
          return next({ ...input, options: { ...input.options, memo: { ...given, ...toMemo(call) } } });
        },
      },
    ],
  };
}
