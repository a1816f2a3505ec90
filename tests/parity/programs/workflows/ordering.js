/* oxlint-disable unicorn/no-unnecessary-await -- `await null` waits for one microtask */
// The order in which workflow code goes on.
import * as wf from 'jetmesh/workflow';
import { failureOf } from '../outcomes.js';
import { tellParent } from './targets.js';
import { local, on, remote, seen, signalled, ticksOf } from './tools.js';

/** Sets the handler of a signal, and has a child send it. */
async function onSignalFromChild(handler) {
  on('poke', handler);
  await wf.executeChild(tellParent, { args: ['poke'] });
  // The signal and the child's end may have come in one activation.
  await wf.sleep(1);
}

async function orderOf(promises) {
  const order = [];
  await Promise.all(Object.entries(promises).map(([name, promise]) => promise.then(() => order.push(name))));
  return order;
}

export async function conditionSeesBriefFlag() {
  let [flag, wasSeen] = [false, false];
  void wf.condition(() => flag).then(() => (wasSeen = true));
  await onSignalFromChild(async () => {
    flag = true;
    await null;
    flag = false;
  });
  return wasSeen;
}

export async function timedConditionSeesBriefFlag() {
  let [flag, answer] = [false, 'waiting'];
  void wf.condition(() => flag, '1 day').then((value) => (answer = value));
  await onSignalFromChild(async () => {
    flag = true;
    await null;
    flag = false;
  });
  return answer;
}

export async function conditionSeesBriefFlagAtStart() {
  let [flag, wasSeen] = [false, false];
  void wf.condition(() => flag).then(() => (wasSeen = true));
  flag = true;
  await null;
  flag = false;
  await wf.sleep(1);
  return wasSeen;
}

export async function conditionMissesFlagBetweenMicrotasks() {
  let [flag, wasSeen] = [false, false];
  void wf.condition(() => flag).then(() => (wasSeen = true));
  await wf.sleep(1);
  flag = true;
  await null;
  flag = false;
  await wf.sleep(1);
  return wasSeen;
}

export async function conditionAgainstRestOfHandler() {
  const order = [];
  void wf.condition(() => order.length > 0).then(() => order.push('condition'));
  await onSignalFromChild(async () => {
    for (let step = 0; step < 6; step++) await order.push(step);
  });
  return order;
}

export const trueConditionAfterResolvedPromise = () =>
  orderOf({ condition: wf.condition(() => true), promise: Promise.resolve() });
export const ticksOfTrueCondition = () => ticksOf(wf.condition(() => true));
export const ticksOfTrueTimedCondition = () => ticksOf(wf.condition(() => true, '1 day'));
export const ticksOfScope = () => ticksOf(wf.CancellationScope.cancellable(async () => {}));
export const conditionTimesOut = () => wf.condition(() => false, 10);
export const conditionWithZeroTimeout = () => wf.condition(() => false, 0);
export const conditionGivesNothing = async () => typeof (await wf.condition(() => true));

export async function conditionsWakeInOrder() {
  let isOpen = false;
  const order = orderOf({
    a: wf.condition(() => isOpen),
    b: wf.condition(() => isOpen, '1 day'),
    c: wf.condition(() => isOpen),
  });
  await wf.sleep(1);
  isOpen = true;
  return order;
}

export async function conditionsWakeEachOther() {
  const order = [];
  const after = (count) => wf.condition(() => order.length === count).then(() => order.push(count));
  await Promise.all([after(2), after(1), after(0)]);
  return order;
}

export async function conditionAsLock() {
  let [holders, most] = [0, 0];
  async function hold() {
    await wf.condition(() => holders === 0);
    most = Math.max(most, ++holders);
    await wf.sleep(1);
    holders--;
  }
  await Promise.all([hold(), hold(), hold()]);
  return most;
}

export const conditionThatThrows = () =>
  failureOf(
    wf.condition(() => {
      throw new RangeError('test!');
    }),
  );

export async function triggerResolves() {
  const trigger = new wf.Trigger();
  void wf.sleep(1).then(() => trigger.resolve(7));
  return await trigger;
}

export async function triggerRejects() {
  const trigger = new wf.Trigger();
  trigger.reject(new RangeError('trigger!'));
  return failureOf(Promise.resolve(trigger));
}

export const shortTimerWinsRace = () =>
  Promise.race([wf.sleep('1 day').then(() => 'long'), wf.sleep(1).then(() => 'short')]);
export const sleepOfZeroAndLess = () => Promise.all([wf.sleep(0), wf.sleep(-5)]).then(() => 'woke');
export const timerAfterMicrotasks = () => orderOf({ timer: wf.sleep(0), promise: Promise.resolve() });
export const setTimeoutPassesArguments = () => new Promise((resolve) => setTimeout((a, b) => resolve(a + b), 1, 2, 3));

export async function clearTimeoutStopsTimer() {
  let hasFired = false;
  clearTimeout(setTimeout(() => (hasFired = true), 1));
  await wf.sleep(20);
  return hasFired;
}

export async function clockStandsStillInActivation() {
  const before = Date.now();
  for (let count = 0; count < 1000; count++) await null;
  return [Date.now() - before, new Date().getTime() - before];
}

export async function clockMovesWithSleep() {
  const before = Date.now();
  await wf.sleep(50);
  return Date.now() - before >= 50;
}

export async function allHandlersFinishedWaits() {
  const order = [];
  const child = onSignalFromChild(async () => {
    order.push(wf.allHandlersFinished());
    order.push(await remote().echo('handled'));
  });
  await wf.condition(() => order.length > 0);
  await wf.condition(wf.allHandlersFinished);
  await child;
  return order;
}

export async function signalBeforeChildResult() {
  return orderOf({ result: wf.executeChild(tellParent, { args: ['poke'] }), signal: signalled('poke') });
}

export async function interceptorsSeeCalls() {
  await Promise.all([remote().echo(1), remote().echo(2)]);
  await wf.sleep(5);
  await wf.executeChild('echo');
  await local().echo(3);
  return seen.filter((entry) => entry.includes(' '));
}

export async function internalsSeeActivations() {
  await wf.sleep(1);
  return seen;
}

export async function trueTimedConditionAndTimers() {
  await wf.condition(() => true, 1000);
  return seen.filter((entry) => entry.startsWith('timer'));
}
