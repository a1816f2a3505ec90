import { workflowInfo, type WorkflowInterceptors } from '../../sdk/workflow';
import type { Ttl } from './request';

/** One key, so that the rest of the memo is the function's own. */
const MEMO_KEY = '__jetmesh_call';

/** What a call's run says of its cached result. It lies in the memo, so that the run's arguments are the function's. */
export interface CallMemo {
  ttl?: Ttl;
  returnedAtMs?: number;
  /** The activity that started it for a workflow. */
  begunBy?: string;
}

export function toMemo(call: CallMemo): Record<string, unknown> {
  return { [MEMO_KEY]: call };
}

export function callMemoOf(run: { memo?: Record<string, unknown> } | undefined): CallMemo {
  return run?.memo?.[MEMO_KEY] ?? {};
}

/** A memo that is given to continue-as-new replaces the whole of the old one. */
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
