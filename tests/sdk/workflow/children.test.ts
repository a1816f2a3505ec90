import * as wf from 'jetmesh/workflow';
import { expect } from 'vitest';
import { chainOf, rejection } from '../../support/mesh';
import { eventsOf, recorded, statusOf, useScenes } from '../../support/scene';

const { scenario, replayed } = useScenes();
const signalled = (name) => new Promise((resolve) => wf.setHandler(wf.defineSignal<any>(name), resolve));
async function waiter() {
  let value;
  wf.setHandler(wf.defineSignal<any>('end'), (given) => void (value = given));
  await wf.condition(() => value !== undefined);
  return value;
}

replayed('a child knows its parent and root, and takes options and signals', async ({ launch, client, namespace }) => {
  async function leaf() {
    const { parent, root, memo, searchAttributes, taskQueue, runId } = wf.workflowInfo();
    return { parent, root, memo, searchAttributes, taskQueue, runId, told: await waiter() };
  }
  async function middle() {
    const child = await wf.startChild(leaf, { memo: { a: 1 }, searchAttributes: { Tier: ['gold'] } });
    await child.signal('end', 'hello');
    return [child.workflowId, child.firstExecutionRunId, await child.result()];
  }
  const handle = await launch(() => wf.executeChild(middle, { workflowId: 'middle' }), { workflows: { middle, leaf } });
  const [leafId, runId, info] = await handle.result();
  const root = { workflowId: handle.workflowId, runId: handle.firstExecutionRunId };
  const parent = { workflowId: 'middle', runId: (await client.workflow.getHandle('middle').describe()).runId };
  expect(leafId).toMatch(/^[0-9a-f-]{36}$/);
  expect(info).toEqual({
    parent: { ...parent, namespace },
    root,
    memo: { a: 1 },
    searchAttributes: { Tier: ['gold'] },
    taskQueue: 'work',
    runId,
    told: 'hello',
  });
  const description = await client.workflow.getHandle(leafId).describe();
  expect(description).toMatchObject({ parentExecution: parent, rootExecution: root });
});

replayed('a parent follows its child to another queue, through a retry and continue-as-new', async (scene) => {
  async function child(round) {
    if (round === 1) return wf.workflowInfo().taskQueue;
    if (wf.workflowInfo().attempt === 1) throw wf.ApplicationFailure.retryable('again');
    return wf.makeContinueAsNewFunc({ taskQueue: 'work' })(1);
  }
  await scene.worker({ taskQueue: 'other', workflows: { child } });
  const main = () => wf.executeChild(child, { args: [0], taskQueue: 'other', retry: { initialInterval: 5 } });
  expect(await scene.run(main, { workflows: { child } })).toBe('work');
});

scenario('an ignored child failure is no unhandled rejection, and a reuse policy holds', async ({ launch }) => {
  const child = () => Promise.reject(wf.ApplicationFailure.nonRetryable('no'));
  async function main() {
    await wf.startChild(child, { workflowId: 'kid' });
    await signalled('go');
    return (await rejection(wf.startChild(child, { workflowId: 'kid', workflowIdReusePolicy: 'REJECT_DUPLICATE' })))
      .name;
  }
  const handle = await launch(main, { workflows: { child } });
  await recorded(handle, 'childClosed');
  await handle.signal('go');
  expect(await handle.result()).toBe('WorkflowExecutionAlreadyStartedError');
});

for (const close of ['return', 'fail', 'continue', 'terminate']) {
  scenario(`parent close policies apply on ${close}`, async ({ launch, client }) => {
    async function main(isNext) {
      if (isNext) return;
      await wf.startChild(waiter, { workflowId: 'abandoned', parentClosePolicy: wf.ParentClosePolicy.ABANDON });
      await wf.startChild(waiter, { workflowId: 'default' });
      await wf.startChild(waiter, { workflowId: 'asked', parentClosePolicy: 'PARENT_CLOSE_POLICY_REQUEST_CANCEL' });
      if (close === 'fail') throw wf.ApplicationFailure.nonRetryable('no');
      if (close === 'continue') await wf.continueAsNew(true);
      if (close === 'terminate') await wf.sleep('1h');
    }
    const handle = await launch(main, { workflows: { waiter } });
    if (close === 'terminate') await recorded(handle, 'timerStarted').then(() => handle.terminate());
    await handle.result().catch(() => {});
    const [abandoned, terminated, asked] = ['abandoned', 'default', 'asked'].map((id) => client.workflow.getHandle(id));
    expect((await rejection(terminated.result())).cause.name).toBe('TerminatedFailure');
    expect((await rejection(asked.result())).cause.name).toBe('CancelledFailure');
    await abandoned.signal('end', 'alive');
    expect(await abandoned.result()).toBe('alive');
  });
}

for (const cancellationType of [undefined, 'WAIT_CANCELLATION_REQUESTED', 'TRY_CANCEL', 'ABANDON'] as const) {
  replayed(`child cancellation type ${cancellationType ?? 'by default'}`, async ({ launch, client }) => {
    async function child() {
      const value = await wf.CancellationScope.nonCancellable(waiter);
      return [value, wf.CancellationScope.current().consideredCancelled];
    }
    async function main() {
      const scope = new wf.CancellationScope();
      const options = { workflowId: 'kid', cancellationType, parentClosePolicy: 'ABANDON' } as const;
      const started = await scope.run(() => wf.startChild(child, options));
      scope.cancel();
      return started.result().catch(chainOf);
    }
    const handle = await launch(main, { workflows: { child } });
    const kid = client.workflow.getHandle('kid');
    if (cancellationType) expect(await handle.result()).toEqual(['ChildWorkflowFailure', 'CancelledFailure']);
    else await recorded(handle, 'externalResolved');
    if (cancellationType === 'WAIT_CANCELLATION_REQUESTED') expect(await eventsOf(kid)).toContain('cancelRequested');
    if (cancellationType !== 'ABANDON') await recorded(kid, 'cancelRequested');
    await kid.signal('end', 'done');
    expect(await kid.result()).toEqual(['done', cancellationType !== 'ABANDON']);
    if (!cancellationType) expect(await handle.result()).toEqual(['done', true]);
  });
}

scenario('a child cancelled in the turn that starts it is still reached', async ({ run }) => {
  async function main() {
    const scope = new wf.CancellationScope();
    const result = scope.run(() => wf.executeChild(waiter));
    scope.cancel();
    return chainOf(await rejection(result));
  }
  expect(await run(main, { workflows: { waiter } })).toEqual(['ChildWorkflowFailure', 'CancelledFailure']);
});

replayed('an external handle signals and cancels, and rejects for a missing or closed run', async (scene) => {
  const [told, cancelled, closed] = await Promise.all(
    ['told', 'cancelled', 'closed'].map((workflowId) => scene.start(waiter, { workflowId })),
  );
  await closed.terminate();
  async function main() {
    const other = wf.getExternalWorkflowHandle;
    const misses = [other('missing'), other('closed'), other('told', 'another-run')].map((it) => it.signal('end', 0));
    const errors = await Promise.all([...misses, other('missing').cancel()].map(rejection));
    await other('told', told.firstExecutionRunId).signal('end', 1);
    await other('cancelled').cancel();
    return errors.map(({ message }) => message);
  }
  expect(await scene.run(main, { workflows: { waiter } })).toEqual(
    ['signal', 'signal', 'signal', 'cancel'].map(
      (verb) => `Unable to ${verb} external workflow because it was not found`,
    ),
  );
  expect(await told.result()).toBe(1);
  await rejection(cancelled.result());
  expect(await statusOf(cancelled)).toBe('CANCELLED');
});

scenario('parent close policies apply on a timeout', async ({ launch, client }) => {
  const main = () => wf.executeChild(waiter, { workflowId: 'kid' });
  const handle = await launch(main, { workflows: { waiter } }, { workflowRunTimeout: '4s' });
  expect((await rejection(handle.result())).cause.name).toBe('TimeoutFailure');
  expect((await rejection(client.workflow.result('kid'))).cause.name).toBe('TerminatedFailure');
});
