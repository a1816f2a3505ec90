import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { flow, flowPlugin } from 'jetmesh/flow';
import { GraphApp } from 'jetmesh/graph';
import { DefaultLogger } from 'jetmesh/worker';
import { ApplicationFailure, entity, escalate, executeThread, waitFor } from 'jetmesh/workflow';
import type { Page } from 'playwright-core';
import { expect, onTestFinished, test } from 'vitest';
import { latch } from '../../support/mesh';
import { ROOT } from '../../support/processes';
import { sees, SOON, useDashboard } from './support';

const open = useDashboard();

async function stamp() {
  entity().increment('stamps');
  entity().set('note', await waitFor('note/1'));
}

const workflows = {
  review: (role: string, description: string) => escalate({ role, description, metadata: { amount: 870 } }),
  parcel: () => executeThread(stamp),
};

const statesOn = (page: Page) =>
  page
    .getByRole('list', { name: 'Activities' })
    .getByRole('listitem')
    .evaluateAll((nodes) => nodes.map((node) => node.ariaLabel));

test('escalations are listed by role, claimed by one person, and resolved', async () => {
  const { worker, client, taskQueue, visit, page, region, button, submit, dialog } = await open();
  await worker({ workflows });
  const start = (workflowId: string, ...args: string[]) =>
    client.workflow.start('review', { taskQueue, workflowId, args });
  const [refund] = await Promise.all([start('refund', 'finance', '<b>Refund</b>'), start('ban', 'safety', 'Ban')]);
  const listed = async () => (await page.locator('tbody [data-row]').allTextContents()).toSorted();
  const details = page.getByRole('complementary');

  await visit('escalations');
  await expect.poll(listed, SOON).toEqual(['<b>Refund</b>', 'Ban']);
  await page.getByLabel('Role').fill('finance');
  await page.keyboard.press('Enter');
  await expect.poll(listed, SOON).toEqual(['<b>Refund</b>']);
  await page.locator('[data-row]').click();
  await sees(details, '870');

  const [{ id }] = await client.escalations.list({ role: 'finance' });
  await client.escalations.claim(id, { assignee: 'day-shift' });
  await button('Claim').click();
  await submit('Claim', { 'Your name': 'night-shift' });
  await sees(dialog.getByRole('alert'), 'day-shift');
  await client.escalations.release(id, { assignee: 'day-shift' });
  await submit('Claim');
  await button('Release').waitFor();
  await button('Resolve').click();
  await submit('Resolve', { Answer: '{ "approved": true }' });

  expect(await refund.result()).toEqual({ approved: true });
  await sees(page, 'No pending escalations');
  await details.getByRole('link', { name: 'refund' }).click();
  await page.getByRole('option', { name: /Escalation to finance.*Resolved by night-shift/ }).waitFor();

  await visit('run', { id: 'ban' });
  await region('Waiting for').getByRole('link', { name: 'a person' }).click();
  await page.getByRole('link', { name: 'Ban', exact: true }).click();
  await button('Hand over').click();
  await submit('Hand over', { 'To the role': 'legal' });
  await sees(details, 'legal');
  await button('Cancel').click();
  await submit('Cancel escalation');
  expect(await client.workflow.result('ban')).toBe(null);
});

test("a run's entity follows its changes, and its hook is resumed from the page", async () => {
  const { worker, client, taskQueue, visit, page, region, button, submit } = await open();
  await worker({ workflows });
  await client.workflow.start('parcel', {
    taskQueue,
    workflowId: 'p',
    entity: { kind: 'box', document: { stamps: 1 } },
  });
  const document = async () => JSON.parse((await region('Entity').locator('pre').textContent())!);

  await visit('run', { id: 'p', tab: 'data' });
  await sees(region('Entity'), 'box');
  await expect.poll(document, SOON).toEqual({ stamps: 2 });
  await client.entities.increment('p', 'stamps');
  await expect.poll(document, SOON).toEqual({ stamps: 3 });
  await button('Resume').click();
  await submit('Send', { Message: '"fragile"' });
  await expect.poll(document, SOON).toEqual({ stamps: 3, note: 'fragile' });

  await page.getByRole('link', { name: 'Timeline' }).click();
  await expect
    .poll(() => page.locator('.lane-name .unseen').allTextContents(), SOON)
    .toEqual(['thread', 'note', 'hook', 'note', 'note'].map((kind) => `${kind}, completed`));
  await page.getByRole('option', { name: 'note/1' }).click();
  await sees(page.getByRole('complementary'), '"fragile"');
  expect(await page.getByRole('link', { name: 'Graph' }).count()).toBe(0);
});

test("a flow is drawn with each step's state, and follows the run", async () => {
  const { worker, client, taskQueue, visit, page, region } = await open();
  const [picked, packed] = [latch(), latch()];
  const order = flow('order')
    .step('<i>pick</i>', () => picked.opened)
    .step('pack', async () => {
      await packed.opened;
      throw ApplicationFailure.nonRetryable('No box fits');
    })
    .step('ship', async () => {});
  await worker({ plugins: [flowPlugin([order])] });
  await client.workflow.start(order, { taskQueue, workflowId: 'order', args: [{}] });
  const shows = (pick: string, pack: string) =>
    expect
      .poll(() => statesOn(page), SOON)
      .toEqual(['start: completed', `<i>pick</i>: ${pick}`, `pack: ${pack}`, 'ship: idle', 'end: idle']);

  await visit('run', { id: 'order' });
  await page.getByRole('link', { name: 'Graph' }).click();
  await shows('running', 'idle');
  picked.open();
  await shows('completed', 'running');
  packed.open();
  await shows('completed', 'failed');
  await sees(region('Graph').getByRole('alert'), 'No box fits');
});

test("on a phone, a wide flow's graph opens with its present step in sight", async () => {
  const { worker, client, taskQueue, visit, page } = await open({ browser: { viewport: { width: 390, height: 660 } } });
  const finish = latch();
  onTestFinished(() => finish.open());
  const branches = Object.fromEntries([...'abcde'].map((name) => [name, (branch: any) => branch.step(name, () => {})]));
  const wide = flow('wide')
    .step('first', () => finish.opened)
    .parallel('all', branches);
  await worker({ plugins: [flowPlugin([wide])] });
  await client.workflow.start(wide, { taskQueue, workflowId: 'wide', args: [{}] });

  await visit('run', { id: 'wide' });
  await page.getByRole('link', { name: 'Graph' }).click();
  const isInSight = async () => {
    const { x, y, width, height } = (await page.getByRole('listitem', { name: 'first: running' }).boundingBox())!;
    return x >= 0 && x + width <= 390 && y >= 0 && y + height <= 660;
  };
  await expect.poll(isInSight, SOON).toBe(true);
  finish.open();
});

test("a graph's job is drawn with each activity's state, also once it is terminated", async () => {
  const { client, visit, page, region, button, submit } = await open();
  const workers = [
    { topic: 'price', callback: async ({ data }: any) => ({ data: { price: 1, more: data.i < 2 } }) },
    { topic: 'print', callback: async () => ({ data: {} }) },
  ];
  const app = await GraphApp.init({
    appId: 'shop',
    client,
    workers,
    workerOptions: { logger: new DefaultLogger('ERROR') },
  });
  onTestFinished(() => app.stop());
  const manifest = await readFile(join(ROOT, 'tests/libraries/graph/fixtures/order.yaml'), 'utf8');
  const piped = `{ '@pipe': [['{each.output.data.i}', 2], ['{@number.lt}']] }`;
  await app.deploy(manifest.replace(`'{price.output.data.more}'`, piped));
  await app.activate('1');
  await app.pub('order', { id: 'o-1' });
  const shows = (approve: string) =>
    expect
      .poll(async () => (await statesOn(page)).toSorted(), SOON)
      .toEqual([`approve: ${approve}`, ...['each', 'next', 'price', 'ship', 'start'].map((id) => `${id}: completed`)]);

  await visit('run', { id: 'shop:o-1' });
  await page.getByRole('link', { name: 'Graph' }).click();
  await sees(region('Graph'), 'price ×3');
  await sees(region('Graph'), 'number.lt(each.i, 2) = true');
  await shows('running');
  await button('More actions').click();
  await button('Terminate').click();
  await submit('Terminate run');
  await shows('abandoned');
});
