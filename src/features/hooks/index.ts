import { show } from '../../base/show';
import type { Feature } from '../../node/feature';
import { cleanUpHooks } from './claims';
import { hookHandlers } from './effects';
import { HookErasure } from './erasure';
import { LiveHooks } from './live-hooks';
import { HOOKS_BUCKET } from './mailboxes';
import { hooksOf } from './open-hooks';
import { examineClaimedHooks, hookRecords } from './repair';
import { hookRules } from './rules';
import { isHookMessage } from './state';

/** Hooks, webhooks and escalations: messages that reach a run by a token. */
export const hooks: Feature = {
  ...hookRules,

  takeSignal(run, signal) {
    if (isHookMessage(signal)) run.part(LiveHooks).receive(signal);
    return isHookMessage(signal);
  },
  deliver(run, news) {
    if (news.type === 'hookClaimed' || news.type === 'hookInherited') run.part(LiveHooks).hear(news);
  },
  isWaiting: (run) => !!run.partIfUsed(LiveHooks)?.openCount,
  beforeClose: (run) => run.partIfUsed(LiveHooks)?.warnOfUnread(run.outcome!.status === 'CONTINUED_AS_NEW'),
  describeCommand(command) {
    switch (command.type) {
      case 'hookOpened':
        return `open the hook ${show(command.spec.token)}`;
      case 'hookRead':
        return `read a message of the hook ${show(command.token)}`;
      case 'hookClosed':
        return `dispose of the hook ${show(command.token)}`;
      case 'hookResumed':
        return `resume a hook (request ${command.seq})`;
      default:
        return undefined;
    }
  },

  buckets: () => [HOOKS_BUCKET],
  handlers: hookHandlers,
  cleanUp(of, _events, work) {
    const open = hooksOf(work);
    return open && cleanUpHooks(of, open);
  },

  owedWork(work) {
    const open = hooksOf(work);
    return open?.requests.size || open?.unclaimed.size ? 'Nobody is seeing to a hook' : undefined;
  },
  examineRun: examineClaimedHooks,
  repairCases: hookRecords,
  erasure: (scope) => new HookErasure(scope),
};
