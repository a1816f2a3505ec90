import { WithStartWorkflowOperation, type WorkflowIdConflictPolicy } from 'jetmesh/client';
import { condition, defineSignal, defineUpdate, setHandler } from 'jetmesh/workflow';
import { expect, test } from 'vitest';
import { chainOf, rejection, type TestMesh, useServer } from '../../support/mesh';

const mesh = useServer();
const add = defineUpdate<number, [number]>('add');

async function cart(total: number) {
  let isPaid = false;
  const validator = (price: number) => {
    if (price < 0) throw new Error('A price cannot be negative');
  };
  setHandler(add, (price) => (total += price), { validator });
  setHandler(defineSignal('pay'), () => void (isPaid = true));
  const atFirst = total;
  await condition(() => isPaid);
  return { atFirst, total };
}

function opening(m: TestMesh, workflowIdConflictPolicy: WorkflowIdConflictPolicy = 'USE_EXISTING') {
  return new WithStartWorkflowOperation(cart, {
    taskQueue: m.taskQueue,
    workflowId: 'cart',
    args: [100],
    workflowIdConflictPolicy,
  });
}

test('the first update joins the first activation, and later ones use the open run', async () => {
  const m = await mesh();
  const { workflow } = m.client;
  const first = opening(m);
  const answer = workflow.executeUpdateWithStart(add, { args: [1], updateId: 'u', startWorkflowOperation: first });
  const handle = await first.workflowHandle();
  await m.worker({ workflows: { cart } });
  expect(await answer).toBe(101);

  const repeated = { args: [1] as [number], updateId: 'u', startWorkflowOperation: opening(m) };
  expect(await workflow.executeUpdateWithStart(add, repeated)).toBe(101);
  const update = await workflow.startUpdateWithStart(add, {
    args: [2],
    waitForStage: 'ACCEPTED',
    startWorkflowOperation: opening(m),
  });
  expect(await update.result()).toBe(103);
  await handle.signal('pay');
  expect(await handle.result()).toEqual({ atFirst: 101, total: 103 });
});

test('a rejected update still starts the run, and a refused start fails both', async () => {
  const m = await mesh();
  const { workflow } = m.client;
  await m.worker({ workflows: { cart } });
  const [first, second] = [opening(m), opening(m, 'FAIL')];
  const error = await rejection(workflow.executeUpdateWithStart(add, { args: [-1], startWorkflowOperation: first }));
  expect(chainOf(error)).toEqual(['WorkflowUpdateFailedError', 'ApplicationFailure']);

  const refusal = await rejection(workflow.executeUpdateWithStart(add, { args: [5], startWorkflowOperation: second }));
  expect(refusal.name).toBe('WorkflowExecutionAlreadyStartedError');
  expect(await rejection(second.workflowHandle())).toBe(refusal);
  await expect(workflow.executeUpdateWithStart(add, { args: [5], startWorkflowOperation: first })).rejects.toThrow(
    'already been executed',
  );
  expect(() => new WithStartWorkflowOperation(cart, m.ids() as never)).toThrow('needs a workflowIdConflictPolicy');

  const handle = await first.workflowHandle();
  await handle.signal('pay');
  expect(await handle.result()).toEqual({ atFirst: 100, total: 100 });
});

test('an interceptor sees and changes both halves', async () => {
  const startUpdateWithStart = (input: any, next: any) =>
    next({ ...input, updateArgs: [7], workflowStartOptions: { ...input.workflowStartOptions, workflowId: 'other' } });
  const m = await mesh({ interceptors: { workflow: [{ startUpdateWithStart }] } });
  await m.worker({ workflows: { cart } });
  const startWorkflowOperation = opening(m);
  expect(await m.client.workflow.executeUpdateWithStart(add, { args: [1], startWorkflowOperation })).toBe(107);
  expect((await startWorkflowOperation.workflowHandle()).workflowId).toBe('other');
});
