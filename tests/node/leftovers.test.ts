// What outlasts a run: dead letters, and its records until the retention time is over.
import { heartbeat } from 'jetmesh/activity';
import { WorkflowNotFoundError } from 'jetmesh/client';
import * as wf from 'jetmesh/workflow';
import { expect, vi } from 'vitest';
import { latch, rejection } from '../support/mesh';
import { call, echo, eventually, pauseOf, recorded, useScenes } from '../support/scene';
import { publishStart, storedMessages } from '../support/stored';

const { scenario } = useScenes();

scenario('a malformed start becomes a dead letter, blocks nothing, and can be corrected', async (scene) => {
  const { deadLetters, workflow } = scene.client;
  await scene.worker({ workflows: { echo } });
  for (const body of ['{oops', '{"args":[1]}', '{"workflowType":"echo","workflowId":"good","args":[1]}'])
    await publishStart(scene, body);
  expect(await workflow.result('good')).toBe(1);
  await eventually(async () => (await deadLetters.list()).length === 2);
  const letters = await deadLetters.list({ kind: 'start', taskQueue: 'work' });
  const [notJson, untyped] = ['{oops', '{"args":[1]}'].map((text) => letters.find(({ body }) => body === text)!);
  expect([notJson.reason, untyped.reason]).toEqual([
    expect.stringMatching(/not JSON/),
    expect.stringMatching(/workflowType/),
  ]);

  expect((await rejection(deadLetters.retry(notJson.id))).message).toMatch(/not JSON/);
  await deadLetters.retry(notJson.id, { body: { workflowType: 'echo', workflowId: 'corrected', args: [2] } });
  expect(await workflow.result('corrected')).toBe(2);
  for (const _ of [1, 2]) await deadLetters.ack(untyped.id);
  expect(await deadLetters.list()).toEqual([]);
  expect((await rejection(deadLetters.retry(untyped.id))).message).toMatch(/no dead letter/);
});

scenario('an exhausted activity becomes a dead letter that can be retried or purged', async (scene) => {
  const { deadLetters } = scene.client;
  const sent = latch<number>();
  let isDown = true;
  const send = async (to) => (isDown ? Promise.reject(new Error('down')) : sent.open(to));
  const main = () => Promise.allSettled([1, 2, 3].map((to) => call({ retry: { maximumAttempts: 2 } }).send(to)));
  const handle = await scene.launch(async () => void (await main()), { activities: { send } });
  await handle.result();
  const [letter, ...others] = await deadLetters.list({ limit: 2 });
  expect(others).toHaveLength(1);
  const { workflowId } = handle;
  expect(letter).toMatchObject({
    kind: 'activity',
    workflowId,
    activityType: 'send',
    attempts: 2,
    failure: { message: 'down' },
  });
  isDown = false;
  await deadLetters.retry(letter.id);
  expect([await sent.opened]).toEqual(letter.args);
  expect([await deadLetters.purge({ taskQueue: 'other' }), await deadLetters.purge({ kind: 'start' })]).toEqual([0, 0]);
  expect([await deadLetters.purge(), await deadLetters.list()]).toEqual([2, []]);
});

scenario('nothing of a closed run is left in any stream after the retention time', async (scene) => {
  const large = 'x'.repeat(600_000);
  async function fail() {
    heartbeat(large);
    throw new Error('no');
  }
  async function main(isNext) {
    void wf.sleep('30 days');
    void call({ taskQueue: 'nobody' }).echo(large);
    void call({ retry: { initialInterval: '1h' } }).fail();
    await wf.startChild('waits');
    await Promise.all([call().echo(large), rejection(call({ retry: { maximumAttempts: 2 } }).fail(large))]);
    await new Promise((resolve) => wf.setHandler(wf.defineSignal<any>('go'), resolve));
    return isNext ? large : wf.continueAsNew(true);
  }
  const workflows = { main, echo, waits: () => wf.sleep('30 days'), bug: () => Promise.reject(new Error('bug')) };
  await scene.worker({ workflows, activities: { echo, fail }, namespaceOptions: { retention: '2s' } });
  const subjects = async () => (await storedMessages(scene)).map(({ subject }) => subject);
  const isOfNamespace = (subject) =>
    /_mesh\.(settings|(queue|converter)\.[^.]+|(node|marked)\.[^.]+\.[^.]+)$|\.(marker|canary\.\w+)$|\.audit\./.test(
      subject,
    );

  const [handle, paused] = await Promise.all([scene.start(main), scene.start('bug'), scene.start(echo)]);
  for (let index = 0; index < 80; index++) await handle.signal('noise', index);
  await handle.signal('go', large);
  await eventually(async () => (await handle.describe()).runId !== handle.firstExecutionRunId);
  await recorded(handle, 'childStarted');
  await pauseOf(paused);
  expect((await subjects()).filter((subject) => !isOfNamespace(subject)).length).toBeGreaterThan(10);
  await Promise.all([handle.signal('go'), paused.terminate()]);

  const isClean = async () => expect((await subjects()).filter((subject) => !isOfNamespace(subject))).toEqual([]);
  await vi.waitFor(isClean, { timeout: 45_000, interval: 500 });
  expect(await rejection(handle.describe())).toBeInstanceOf(WorkflowNotFoundError);
});

scenario('the alarm of a run that has closed on its node costs no further commit', async (scene) => {
  const handle = await scene.launch(() => wf.sleep(1));
  await handle.result();
  const { runs } = await scene.connection.openMesh(scene.namespace);
  const closed = await runs.load(handle.workflowId);
  expect(closed.head.run!.alarms).toHaveLength(1);
  await eventually(async () => !(await storedMessages(scene)).some(({ subject }) => /\.(alarm|in)\./.test(subject)));
  expect((await runs.load(handle.workflowId)).revision).toBe(closed.revision);
});
