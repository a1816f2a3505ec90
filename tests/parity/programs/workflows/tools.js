/* oxlint-disable unicorn/no-unnecessary-await -- `await null` waits for one microtask */
import * as wf from 'jetmesh/workflow';

export const ONCE = { startToCloseTimeout: '1 minute', retry: { maximumAttempts: 1 } };
export const remote = (options) => wf.proxyActivities({ ...ONCE, ...options });
export const local = (options) => wf.proxyLocalActivities({ ...ONCE, ...options });
export const quickly = (retry) => ({ retry: { initialInterval: 1, ...retry } });
export const never = () => wf.condition(() => false);
export const on = (name, handler) => wf.setHandler(wf.defineSignal(name), handler);
export const signalled = (name) => new Promise((resolve) => on(name, resolve));
export const signalSelf = (name) => wf.getExternalWorkflowHandle(wf.workflowInfo().workflowId).signal(name);

/** What the interceptors have seen of this run. */
export const seen = [];

/** How many turns of the microtask queue pass before `promise` settles. */
export async function ticksOf(promise) {
  const state = { isSettled: false, ticks: 0 };
  const settle = () => (state.isSettled = true);
  promise.then(settle, settle);
  for (; !state.isSettled && state.ticks < 50; state.ticks++) await null;
  return state.ticks;
}
