import { Client, Connection } from 'jetmesh';
import { ApplicationFailure, continueAsNew, escalate, fileDeadLetter, proxyActivities } from 'jetmesh/workflow';
import { expect, onTestFinished, test } from 'vitest';
import { rejection } from '../../support/mesh';
import { serveApi } from '../http/support';
import { sees, SOON, useDashboard } from './support';

const open = useDashboard();
const { charge } = proxyActivities<any>({ startToCloseTimeout: '1m', retry: { maximumAttempts: 1 } });

const workflows = {
  pay: (order: string) => charge(order),
  echo: async (text: string) => text,
  async giveUp() {
    await fileDeadLetter({ reason: 'The carrier is closed', args: [] });
    throw ApplicationFailure.nonRetryable('Gave up');
  },
  async review(description?: string) {
    if (!description) return;
    await escalate({ role: 'finance', description });
    await continueAsNew();
  },
};

test('a dead letter says what its retry does, is loaded whole, and is neither lost nor run twice', async () => {
  const { worker, client, address, namespace, taskQueue, ids, visit, page, dialog, button, submit, served } =
    await open();
  const { workflow, deadLetters } = client;
  let charges = 0;
  await worker({ workflows, activities: { charge: async () => void (++charges === 1 && JSON.parse('Declined')) } });
  await Promise.all([
    rejection(workflow.execute('pay', { ...ids(), args: [`${'x'.repeat(39_000)} the end`] })),
    rejection(workflow.execute('giveUp', { taskQueue, workflowId: 'shipment' })),
    workflow.execute('echo', { taskQueue, workflowId: 'used', args: ['first'] }),
  ]);
  const large = 'y'.repeat(20_000);
  const message = JSON.stringify({ workflowType: 'echo', workflowId: 'used', args: [large] });
  await client.core.openedMesh!.starts.send(taskQueue, Buffer.from(message.slice(0, -1)));
  await expect.poll(async () => (await deadLetters.list()).length, SOON).toBe(3);
  const details = page.getByRole('complementary');
  const select = (kind: string) =>
    page
      .getByRole('row', { name: new RegExp(`^${kind}`) })
      .getByRole('link')
      .click();
  await visit('dead-letters');

  await select('Workflow');
  await sees(details, 'The carrier is closed');
  await button('Retry').click();
  await sees(dialog, 'starts again from the top');
  await sees(dialog.getByLabel('Consequences'), 'Repeated: every step');
  await button('Close', dialog).click();

  await select('Start');
  await sees(details, 'not JSON');
  await button('Retry').click();
  expect(await dialog.getByLabel('Message').inputValue()).toBe(message.slice(0, -1));
  await submit('Retry', { Message: message });
  await sees(dialog.getByRole('alert'), /Nothing was started.*"used" is taken.*is kept/);
  await submit('Retry', { Message: message.replace('used', 'unused') });
  await sees(page.getByRole('status'), 'Sent the start again.');
  expect(await workflow.result('unused')).toBe(large);

  await select('Activity');
  await details.getByRole('button', { name: /^Load all 38/ }).click();
  await sees(details, /x the end/);
  // The page's retry is held until the same one is sent to another node, so that both read the letter.
  const connection = await Connection.connect({ address });
  onTestFinished(() => connection.close());
  const other = await serveApi(new Client({ connection, namespace }));
  const [{ id }] = await other.get('/dead-letters?kind=activity').then((body) => body.deadLetters);
  await page.route('**/retry', async (route) => {
    await Promise.all([
      other.ask('POST', `/dead-letters/${id}/retry`),
      served.ask('POST', `/dead-letters/${id}/retry`),
      route.continue(),
    ]);
  });
  await button('Retry').click();
  const answered = page.waitForResponse('**/retry');
  await submit('Retry');
  await answered;
  await expect.poll(() => charges, SOON).toBeGreaterThan(1);
  await expect.poll(() => client.core.openedMesh!.tasks.queue(taskQueue).count('*.*.*'), SOON).toBe(0);
  expect([charges, await deadLetters.list({ kind: 'activity' })]).toEqual([2, []]);
});

test('a schedule is shown as it was typed, its mistakes are explained, and a deleted one is gone', async () => {
  const { client, taskQueue, visit, page, region, dialog, button, submit } = await open({
    browser: { timezoneId: 'Asia/Tokyo' },
  });
  const action = { type: 'startWorkflow', workflowType: 'echo', taskQueue } as const;
  const calendars = [{ hour: { start: 9, end: 17, step: 8 } }];
  await client.schedule.create({ scheduleId: 'coded', action, spec: { calendars, intervals: [{ every: '1450m' }] } });
  await page.clock.install();
  await visit('schedules');
  await sees(page, '0 9,17 * * * UTC');
  await sees(page, 'every 1d 10m');

  const refusalOf = async (label: string, text: string | RegExp) => {
    await sees(dialog.getByRole('alert'), text);
    expect(await dialog.getByLabel(label, { exact: true }).getAttribute('aria-invalid')).toBe('true');
  };
  const common = { 'Workflow type': 'echo ', 'Task queue': ` ${taskQueue}` };
  await button('Create a schedule').click();
  await submit('Create', { ...common, 'Schedule id': 'weekend ', When: '30' });
  await refusalOf('When', 'Add a unit');
  await submit('Create', { When: '0 25 * * *' });
  await refusalOf('When', '"25" is no valid hour: give 0 to 23');
  await submit('Create', { When: '1h30m', 'Time zone': 'Europe/Paris' });
  await refusalOf('Time zone', 'An interval is the same in every time zone');
  await submit('Create', { When: '0 9 * * SAT,SUN', 'Time zone': 'Paris' });
  await refusalOf('Time zone', 'is not known');
  await submit('Create', { 'Time zone': 'Europe/Paris' });
  await sees(page, '0 9 * * SAT,SUN Europe/Paris');
  for (const [When, shown] of [
    ['0 9,17 1,15 * *', '0 9,17 1,15 * * UTC'],
    ['1450m', 'every 1450m'],
    ['1h 30m', 'every 1h30m'],
  ]) {
    await button('Create a schedule').click();
    await submit('Create', { ...common, 'Schedule id': When, When });
    await sees(page, shown);
  }
  expect((await client.schedule.getHandle('1h 30m').describe()).spec.intervals).toEqual([
    { every: 5_400_000, offset: 0 },
  ]);
  const weekend = client.schedule.getHandle('weekend');
  expect((await weekend.describe()).action).toMatchObject(action);

  await page.getByRole('link', { name: 'weekend' }).click();
  await sees(region('Next times'), 'Time (Europe/Paris)');
  await sees(region('Next times'), /^Sat \d{4}-\d\d-\d\d 09:00:00$/);
  await weekend.delete();
  await page.clock.fastForward(3_000);
  await sees(page, 'No such schedule');
  expect(await page.getByRole('main').getByRole('button').count()).toBe(0);
});

test('an escalation is worked on a phone, and shows its answer afterwards', async () => {
  const viewport = { width: 390, height: 800 };
  const { worker, client, taskQueue, visit, page, dialog, button, submit } = await open({ browser: { viewport } });
  await worker({ workflows });
  const subjects = Array.from({ length: 20 }, (_, index) => `Refund ${index + 10}`);
  await Promise.all(
    subjects.map((text) => client.workflow.start('review', { taskQueue, workflowId: text, args: [text] })),
  );
  await expect.poll(() => client.escalations.count(), SOON).toBe(subjects.length);
  const details = page.getByRole('complementary');
  await visit('escalations');

  await page.locator('[data-row]').last().click();
  const { y, height } = (await button('Claim').boundingBox())!;
  expect([y > 0, y + height < viewport.height]).toEqual([true, true]);
  await button('Claim').click();
  await submit('Claim', { 'Your name': ' ', For: '30' });
  await sees(dialog.getByRole('alert'), 'This holds only spaces.');
  await submit('Claim', { 'Your name': 'night-shift ' });
  await sees(dialog.getByRole('alert'), 'Add a unit, such as 30s, 30m or 30h.');
  await submit('Claim', { For: '1h 30m' });
  await button('Release').waitFor();
  await button('Hand over').click();
  await submit('Hand over', { 'To the role': 'legal ' });
  await sees(details, 'legal');
  const [{ id, workflowId }] = await client.escalations.list({ role: 'legal' });

  await button('Resolve').click();
  await submit('Resolve', { Answer: '{ "approved": "gladly" }' });
  await sees(details, '"gladly"');
  await client.workflow.result(workflowId);
  expect((await client.escalations.get(id)).answer).toEqual({ approved: 'gladly' });
  await button('Close the details').click();
  await expect.poll(() => page.locator('[data-row]:visible').count(), SOON).toBe(subjects.length - 1);
});
