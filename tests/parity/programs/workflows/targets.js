/* oxlint-disable unicorn/no-unnecessary-await -- `await null` waits for one microtask */
// Workflows that programs start. They are not programs themselves.
import * as wf from 'jetmesh/workflow';
import { failureOf, pick } from '../outcomes.js';
import { never, on, remote, signalled } from './tools.js';

export const echo = async (value) => value;
export const idle = () => never();
export const ownInfo = async (names) => pick(wf.workflowInfo(), names);
export const awaitSignal = () => signalled('go');
export const awaitOutsider = () => collecting(() => failureOf(remote().completeLater()));

export async function failing(options) {
  throw wf.ApplicationFailure.create({ message: 'no!', ...options });
}

export async function succeedAt(wanted) {
  const { attempt, lastFailure } = wf.workflowInfo();
  return attempt < wanted ? failing() : [attempt, lastFailure?.message];
}

export async function countDown(left, options, names) {
  if (left === 0) return names ? ownInfo(names) : 'done';
  return wf.makeContinueAsNewFunc(options ?? {})(left - 1, options, names);
}

export async function onCancel(ending) {
  await never().catch(async (error) => {
    if (ending === 'fail') await failing();
    if (ending !== 'clean') throw error;
  });
  return wf.CancellationScope.nonCancellable(() => remote().echo('cleaned'));
}

export async function parentOf(workflowId, parentClosePolicy) {
  await wf.startChild(idle, { workflowId, parentClosePolicy });
}

export async function tellParent(name) {
  await wf.getExternalWorkflowHandle(wf.workflowInfo().parent.workflowId).signal(name, 'from the child');
}

export async function upserting(memo, attributes) {
  if (memo) wf.upsertMemo(memo);
  if (attributes) wf.upsertSearchAttributes(attributes);
}

async function collecting(until) {
  const items = [];
  on('add', (item) => void items.push(item));
  wf.setHandler(wf.defineQuery('items'), () => items, { description: 'What was added' });
  return until(items);
}

export const basket = () =>
  collecting(async (items) => {
    const update = (name, handler, options) => wf.setHandler(wf.defineUpdate(name), handler, options);
    const validator = (item) => {
      if (!item) throw new RangeError('empty!');
    };
    update('put', (item) => items.push(item), { validator });
    update('slowly', async (item) => items.push(await remote().echo(item)));
    update('refuse', () => failing({ type: 'Refused' }));
    update('own', () => wf.currentUpdateInfo());
    update('stuck', never, { unfinishedPolicy: 'ABANDON' });
    on('explode', () => failing());
    wf.setHandler(wf.defineQuery('broken'), () => {
      throw new RangeError('broken!');
    });
    wf.setHandler(wf.defineQuery('promise'), async () => 1);
    wf.setHandler(wf.defineQuery('sum'), (a, b) => a + b);
    wf.setCurrentDetails('Shopping');
    await signalled('go');
    return items;
  });

export async function lateHandler() {
  await signalled('go');
  return collecting((items) => [...items]);
}

export async function catchAll() {
  const heard = [];
  wf.setDefaultSignalHandler((...args) => void heard.push(args));
  wf.setDefaultQueryHandler((...args) => args);
  wf.setDefaultUpdateHandler((...args) => args);
  await wf.condition(() => heard.length === 2);
  return heard;
}

export async function flicker() {
  let flag = false;
  wf.setHandler(wf.defineUpdate('flick'), async () => {
    flag = true;
    await null;
    flag = false;
  });
  return Promise.race([wf.condition(() => flag).then(() => 'seen'), signalled('go').then(() => 'missed')]);
}
