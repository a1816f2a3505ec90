import type { Run } from '../../engine/head';
import { type DriverFeature, runAccess } from '../../node/driver/feature-driver';
import { claimHook, sendHookRequest, takeFreeTokens } from './claims';
import type { HookRequest, OpenHook } from './state';

type TakeFreeTokens = { kind: 'hooks.takeFreeTokens'; run: Run; hooks: OpenHook[] };
type Claim = { kind: 'hooks.claim'; run: Run; hook: OpenHook };
type SendRequest = { kind: 'hooks.request'; run: Run; request: HookRequest };

export type HookEffect = TakeFreeTokens | Claim | SendRequest;

export const hookHandlers: DriverFeature['handlers'] = {
  'hooks.takeFreeTokens'({ run, hooks }: TakeFreeTokens, { access, workflowId, revision, background }) {
    const unclaimed = hooks.filter((hook) => !background.isRunning(claimKey(run, hook)));
    return takeFreeTokens(runAccess(access, workflowId, run), unclaimed, revision);
  },

  // A claim may wait for another run to release the token, so it is not `limited`.
  'hooks.claim': ({ run, hook }: Claim, { access, workflowId, revision, background }) =>
    background.startInOrder(claimKey(run, hook), targetOf(hook.spec.token), () =>
      claimHook(runAccess(access, workflowId, run), hook, revision),
    ),

  'hooks.request': ({ run, request }: SendRequest, { access, workflowId, background }) =>
    background.startInOrder(`hook.${run.runId}.${request.seq}`, targetOf(request.token), () =>
      background.limited(() => sendHookRequest(runAccess(access, workflowId, run), request)),
    ),
};

/** Other targets are workflow ids, and the prefix keeps a token apart from an id with the same text. */
function targetOf(token: string): string {
  return `\0${token}`;
}

function claimKey(run: Run, { tenure, isOpenedHere }: OpenHook): string {
  return `claim.${run.runId}.${tenure}.${isOpenedHere}`;
}
