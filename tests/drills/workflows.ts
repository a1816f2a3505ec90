import * as wf from 'jetmesh/workflow';
import type { Activities } from './node';

const options = { startToCloseTimeout: '1h' };
const remote = wf.proxyActivities<Activities>(options);
const local = wf.proxyLocalActivities<Activities>(options);

function signalled(name: string) {
  return new Promise<void>((resolve) => wf.setHandler(wf.defineSignal(name), () => resolve()));
}

export const echo = (value: unknown) => remote.echo(value);
export const asleep = (untilMs: number) => wf.sleep(Math.max(1, untilMs - Date.now()));
export const waiting = () => signalled('go');
export const inActivity = () => remote.hangAtFirst();
export const inLocalActivity = () => local.hangAtFirst();

/** Returns the entries that it was sent, in order, once it has `count` of them. Timers and activities run meanwhile. */
export async function ledger(count: number) {
  const entries: number[] = [];
  wf.setHandler(wf.defineSignal<[number]>('entry'), (entry) => void entries.push(entry));
  for (let round = 0; entries.length < count; round++) {
    await wf.sleep(1_500);
    if ((await (round % 2 ? local : remote).echo(round)) !== round)
      throw wf.ApplicationFailure.nonRetryable('Mixed up');
  }
  return entries;
}

/** Returns the entries that it was sent, in order, up to the last. */
export async function entries() {
  const got: number[] = [];
  let isOver = false;
  wf.setHandler(wf.defineSignal<[{ entry: number; isLast: boolean }]>('entry'), ({ entry, isLast }) => {
    got.push(entry);
    isOver ||= isLast;
  });
  await wf.condition(() => isOver);
  return got;
}

const queued = wf.proxyActivities<Activities>({ ...options, allowEagerDispatch: false });
export const echoQueued = (value: unknown) => queued.echo(value);

/** With `hasKeys`, each activity has a fairness key of its own. */
export async function echoes(first: number, count: number, hasKeys: boolean) {
  const echoOne = (n: number) =>
    remote.echo.executeWithOptions({ priority: hasKeys ? { fairnessKey: `key-${n}` } : undefined }, [n]);
  await Promise.all(Array.from({ length: count }, (_, n) => echoOne(first + n)));
}

export async function turns(count: number, workMs: number) {
  await Promise.all(Array.from({ length: count }, () => remote.turn(workMs)));
}

/** Calls one activity. */
export function call(
  how: 'queued' | 'eager' | 'local',
  name: 'render' | 'pay' | 'work',
  input: any,
  more: object = {},
) {
  const given = { ...options, retry: { initialInterval: 10 }, ...more };
  if (how === 'local') return wf.proxyLocalActivities<Activities>(given)[name](input);
  return wf.proxyActivities<Activities>({ ...given, allowEagerDispatch: how === 'eager' })[name](input);
}

export function retryInAnHour() {
  return wf.proxyActivities<Activities>({ ...options, retry: { initialInterval: '1h' } }).fail();
}

/** Takes a step after a pause, and then stays open, so that a stale commit would have something to spoil. */
export async function stepAfterPause(isLocal: boolean, pauseMs: number, workMs: number) {
  const go = signalled('go');
  if (pauseMs > 0) await wf.sleep(pauseMs);
  const pid = await (isLocal ? local : remote).work(workMs);
  await go;
  return pid;
}

/** Stores one of everything that a run can leave behind. */
export async function litter(round: number): Promise<unknown> {
  const briefly = wf.proxyActivities<Activities>({ ...options, retry: { initialInterval: 10, maximumAttempts: 2 } });
  const { workflowId } = wf.workflowInfo();
  wf.setHandler(wf.defineSignal('noise'), () => {});
  if (round === 0) await signalled('go');
  await remote.echo(new Uint8Array(300_000));
  await briefly.fail().catch(() => {});
  await wf.executeChild(echo, { workflowId: `${workflowId}-${round}-done`, args: [round] });
  await wf.startChild(waiting, { workflowId: `${workflowId}-${round}-orphan` });
  void wf.sleep('30d');
  void retryInAnHour();
  await wf.sleep(200);
  return round === 0 ? wf.continueAsNew(1) : round;
}
