// What workflow code catches, and what a client is told, for each way that work can end badly.
import { activityInfo } from 'jetmesh/activity';
import { WorkflowFailedError } from 'jetmesh/client';
import { ActivityFailure, ApplicationFailure, rootCause, TemporalFailure } from 'jetmesh/common';
import * as wf from 'jetmesh/workflow';
import { expect } from 'vitest';
import { chainOf, rejection } from '../../support/mesh';
import { call, hanging, pauseOf, recorded, statusOf, useScenes } from '../../support/scene';

const { scenario } = useScenes();
const forever = () => wf.condition(() => false);
const throwing = (error) => () => Promise.reject(error);

scenario('an activity throws until its retries end', async ({ run }) => {
  const fail = () => Promise.reject(ApplicationFailure.retryable(`try ${activityInfo().attempt}`));
  const main = () => call({ retry: { maximumAttempts: 3 } }).fail();
  const error = await rejection(run(main, { activities: { fail }, identity: 'worker-7' }));
  expect(error).toBeInstanceOf(WorkflowFailedError);
  expect(error.cause).toBeInstanceOf(ActivityFailure);
  expect(error).toMatchObject({
    message: 'Workflow execution failed',
    cause: {
      message: 'Activity task failed',
      activityType: 'fail',
      activityId: '1',
      identity: 'worker-7',
      retryState: 'MAXIMUM_ATTEMPTS_REACHED',
      cause: { name: 'ApplicationFailure', type: 'Error' },
    },
  });
  expect(rootCause(error)).toBe('try 3');
});

scenario('the next try would fall after scheduleToCloseTimeout', async ({ run }) => {
  const main = () => call({ scheduleToCloseTimeout: '1m', retry: { initialInterval: '1h' } }).fail();
  const { cause } = await rejection(run(main, { activities: { fail: throwing(new Error('no')) } }));
  expect(cause).toMatchObject({ retryState: 'TIMEOUT', cause: { name: 'ApplicationFailure', message: 'no' } });
});

scenario('an ordinary error keeps its message, stack, class name and cause, and no other fields', async ({ run }) => {
  class OutOfStock extends Error {
    sku = 7;
  }
  const activities = {
    plain: throwing(new OutOfStock('gone', { cause: new Error('lost') })),
    wrapped: throwing(ApplicationFailure.create({ message: 'outer', cause: new TypeError('inner') })),
  };
  let caught;
  async function main() {
    const { plain, wrapped } = call({ retry: { maximumAttempts: 1 } });
    caught = [(await rejection(plain())).cause, (await rejection(wrapped())).cause];
  }
  await run(main, { activities });
  expect(chainOf(caught[0])).toEqual(['ApplicationFailure', 'TemporalFailure']);
  expect(caught[0]).toMatchObject({ type: 'OutOfStock', message: 'gone', nonRetryable: false });
  expect(caught[0].sku).toBeUndefined();
  expect(caught[0].stack).toContain('failure-chains.test.ts');
  expect(caught[1].cause.constructor).toBe(TemporalFailure);
});

scenario('an activity name is not registered', async ({ run }) => {
  const main = () => call({ retry: { maximumAttempts: 2 } }).missing();
  const { cause } = await rejection(run(main, { activities: { other() {} } }));
  expect(cause).toMatchObject({ retryState: 'MAXIMUM_ATTEMPTS_REACHED', cause: { type: 'NotFoundError' } });
  expect(cause.cause.message).toMatch(/missing is not registered.*"other"/);
});

scenario('the overall deadline ends the retries of an activity that times out', async ({ run }) => {
  const main = () =>
    call({ startToCloseTimeout: 20, scheduleToCloseTimeout: '1m', retry: { initialInterval: '1h' } }).hang();
  const error = await rejection(run(main, { activities: hanging() }));
  expect(chainOf(error)).toEqual(['WorkflowFailedError', 'ActivityFailure', 'TimeoutFailure']);
  expect(error.cause).toMatchObject({ retryState: 'TIMEOUT', cause: { timeoutType: 'SCHEDULE_TO_CLOSE' } });
});

for (const [how, name, retryState] of [
  ['fails', 'ApplicationFailure', 'RETRY_POLICY_NOT_SET'],
  ['cancel', 'CancelledFailure', 'NON_RETRYABLE_FAILURE'],
  ['terminate', 'TerminatedFailure', 'NON_RETRYABLE_FAILURE'],
  ['times out', 'TimeoutFailure', 'RETRY_POLICY_NOT_SET'],
]) {
  scenario(`a child ends with ${name}`, async ({ launch, client, namespace }) => {
    const child = how === 'fails' ? throwing(ApplicationFailure.retryable('no')) : forever;
    const workflowRunTimeout = how === 'times out' ? 50 : undefined;
    const main = () => wf.executeChild('child', { workflowId: 'kid', workflowRunTimeout });
    const handle = await launch(main, { workflows: { child } });
    await recorded(handle, 'childStarted');
    const kid = client.workflow.getHandle('kid');
    await kid[how]?.();
    const error = await rejection(handle.result());
    expect(chainOf(error)).toEqual(['WorkflowFailedError', 'ChildWorkflowFailure', name]);
    expect(error.cause).toMatchObject({
      message: 'Child Workflow execution failed',
      execution: { workflowId: 'kid', runId: (await kid.describe()).runId },
      workflowType: 'child',
      namespace,
      retryState,
    });
  });
}

scenario('a child’s id is already in use', async ({ run }) => {
  let caught;
  async function main() {
    caught = await rejection(wf.startChild('main', { workflowId: wf.workflowInfo().workflowId }));
    throw caught;
  }
  expect((await rejection(run(main))).cause.message).toBe('Workflow execution already started');
  expect(caught).toBeInstanceOf(wf.WorkflowExecutionAlreadyStartedError);
  expect(caught).toMatchObject({ workflowType: 'main' });
});

scenario('the workflow throws a failure', async ({ launch }) => {
  const handle = await launch(throwing(ApplicationFailure.retryable('no', 'Refused', 42)));
  expect(await rejection(handle.result())).toMatchObject({
    retryState: 'RETRY_POLICY_NOT_SET',
    cause: { name: 'ApplicationFailure', message: 'no', type: 'Refused', details: [42] },
  });
  expect((await handle.describe()).status).toEqual({ code: 3, name: 'FAILED' });
});

for (const [what, main] of Object.entries({
  'throws anything else': throwing(new Error('bug')),
  'leaves a rejection unhandled': async () => (void Promise.reject(new Error('bug')), forever()),
})) {
  scenario(`the workflow ${what}`, async ({ launch }) => {
    const handle = await launch(main);
    expect((await pauseOf(handle)).failure.message).toBe('bug');
    expect(await statusOf(handle)).toBe('RUNNING');
  });
}

scenario('chosen error classes fail the run instead of pausing it', async ({ worker, execute }) => {
  const [byName, byClass] = [throwing(new RangeError('a')), throwing(new SyntaxError('b'))];
  wf.setWorkflowOptions({ failureExceptionTypes: [SyntaxError] }, byClass);
  await worker({ workflows: { byName, byClass }, workflowFailureErrorTypes: { '*': ['RangeError'] } });
  expect((await rejection(execute('byName'))).cause.type).toBe('RangeError');
  expect((await rejection(execute('byClass'))).cause.type).toBe('SyntaxError');
});

scenario('a cancel was requested and a cancellation escapes', async ({ launch }) => {
  const handle = await launch(forever);
  await handle.cancel();
  expect(await rejection(handle.result())).toMatchObject({
    message: 'Workflow execution cancelled',
    cause: { name: 'CancelledFailure', message: 'Workflow canceled' },
  });
  expect((await handle.describe()).status).toEqual({ code: 4, name: 'CANCELLED' });
});

scenario('a cancellation escapes with no cancel request', async ({ launch }) => {
  const handle = await launch(() => wf.CancellationScope.withTimeout(1, forever));
  expect(chainOf(await rejection(handle.result()))).toEqual(['WorkflowFailedError', 'CancelledFailure']);
  expect(await statusOf(handle)).toBe('FAILED');
});

scenario('the run is terminated', async ({ start }) => {
  for (const reason of ['fraud', undefined]) {
    const handle = await start('any');
    await handle.terminate(reason);
    const message = reason ?? 'Workflow execution terminated';
    expect(await rejection(handle.result())).toMatchObject({ message, cause: { name: 'TerminatedFailure', message } });
    expect((await handle.describe()).status).toEqual({ code: 5, name: 'TERMINATED' });
  }
});

for (const limit of ['workflowRunTimeout', 'workflowExecutionTimeout']) {
  scenario(`the ${limit} runs out`, async ({ launch }) => {
    const handle = await launch(forever, {}, { [limit]: 100 });
    const message = 'Workflow execution timed out';
    expect(await rejection(handle.result())).toMatchObject({
      message,
      cause: { name: 'TimeoutFailure', message, timeoutType: 'START_TO_CLOSE' },
    });
    expect((await handle.describe()).status).toEqual({ code: 7, name: 'TIMED_OUT' });
  });
}
