// Takes the README's picture of the dashboard. Given a folder, it takes every page instead, light, dark and narrow.
import { once } from 'node:events';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { Client, Connection, startServer, Worker } from 'jetmesh';
import { flowPlugin } from 'jetmesh/flow';
import { GraphApp } from 'jetmesh/graph';
import { createHttpApi } from 'jetmesh/http';
import { DefaultLogger } from 'jetmesh/worker';
import { launchChromium } from '../../tests/support/chromium.mjs';
import { activities, addTriggers, onboardMerchant, populate, workflowsPath } from './scene.mjs';

const [folder] = process.argv.slice(2);
const click =
  (role, ...names) =>
  async (page) => {
    for (const name of names) await page.getByRole(role, { name }).first().click();
  };

/** Each is a fragment, and what to do there first. */
const VIEWS = {
  runs: ['runs'],
  'runs-invalid': ['runs?q=WorkflowType = order'],
  'runs-none': ['runs?q=invoice'],
  'runs-terminate': ['runs?status=running', click('button', 'Terminate')],
  'runs-reset': ['runs?status=failed', click('button', 'Reset')],
  'runs-start': ['runs', click('button', 'Start a workflow')],
  'runs-selected': ['runs?status=running', click('checkbox', 'Select order-48211', 'Select order-48212')],
  'run-completed': ['run?id=order-48215', click('option', /chargeCard/)],
  'run-failed': ['run?id=order-48216'],
  'run-retrying': ['run?id=order-48212'],
  'run-signal': ['run?id=order-48211', click('button', 'Signal')],
  'run-reset': ['run?id=order-48216', click('button', 'Reset')],
  'run-activity': ['run?id=order-48212', click('button', 'More for', 'Change timeouts and retries')],
  'run-children': ['run?id=order-48216&tab=children'],
  'run-streams': ['run?id=order-48215/parcel&tab=streams', click('option', 'label 2')],
  'run-paused': ['run?id=subscription-7732'],
  'run-history': ['run?id=order-48216&tab=history&event=3'],
  'run-data': ['run?id=return-3310&tab=data'],
  'run-hook': ['run?id=return-3310'],
  'run-graph': ['run?id=onboard-acme&tab=graph'],
  'run-job': ['run?id=billing:inv-2291&tab=graph'],
  escalations: ['escalations', click('link', /Refund of 870/)],
  settings: ['runs', click('button', 'Settings')],
  schedules: ['schedules'],
  'schedule-create': ['schedules', click('button', 'Create a schedule')],
  schedule: ['schedule?id=ledger'],
  'dead-letters': ['dead-letters', click('link', 'bookCourier')],
  triggers: ['triggers'],
  audit: ['audit'],
  throttle: ['mesh', click('button', 'Edit')],
  ramp: ['mesh', click('button', 'Ramp')],
  drain: ['mesh', click('button', 'Drain')],
  mesh: ['mesh', watchLoad],
};
const LOOKS = {
  light: { colorScheme: 'light', width: 1440, height: 900 },
  dark: { colorScheme: 'dark', width: 1440, height: 900 },
  narrow: { colorScheme: 'light', width: 390, height: 844 },
};

async function watchLoad(page) {
  for (const recipients of [120, 20, 260]) {
    await client.workflow.start('sendNewsletter', {
      taskQueue: 'orders',
      workflowId: `newsletter-${recipients}`,
      args: [recipients],
      priority: { fairnessKey: `list-${recipients}` },
    });
    await page.waitForTimeout(9_000);
  }
}

async function visit(page, [fragment, prepare]) {
  // The view before may have left a dialog open.
  await page.keyboard.press('Escape');
  await page.goto(`http://127.0.0.1:${http.address().port}/#/${fragment}`);
  await page.getByRole('heading', { level: 1 }).waitFor();
  await page.getByRole('progressbar').first().waitFor({ state: 'detached' });
  await prepare?.(page);
  await page.getByRole('progressbar').first().waitFor({ state: 'detached' });
}

async function capture(page, path, { colorScheme, ...size }, fullPage) {
  await page.emulateMedia({ colorScheme, reducedMotion: 'reduce' });
  await page.setViewportSize(size);
  await page.waitForTimeout(400);
  const hasDialog = await page.getByRole('dialog').isVisible();
  if (!hasDialog) await page.evaluate('scrollTo(0, 0)');
  await page.screenshot({ path, fullPage: fullPage && !hasDialog });
}

const server = await startServer();
const { address } = server;
const namespace = 'shop';
const logger = new DefaultLogger('ERROR', () => {});
const nodes = [
  ['orders', 'orders-1'],
  ['orders', 'orders-2'],
  ['mail', 'mail-1'],
];
const workers = await Promise.all(
  nodes.map(([taskQueue, identity]) =>
    Worker.create({ address, namespace, logger, taskQueue, identity, activities, workflowsPath }),
  ),
);
workers.push(
  await Worker.create({
    address,
    namespace,
    logger,
    taskQueue: 'merchants',
    identity: 'merchants-1',
    plugins: [flowPlugin([onboardMerchant])],
  }),
);
const running = workers.map((worker) => worker.run());
const connection = await Connection.connect({ address });
const client = new Client({ connection, namespace });
const price = { topic: 'line.price', callback: async ({ data }) => ({ data: { more: data.line < 4 } }) };
const billing = await GraphApp.init({ appId: 'billing', client, workers: [price], workerOptions: { logger } });
const api = createHttpApi({ client });
const http = createServer(api.listener).listen(0, '127.0.0.1');
await once(http, 'listening');
const browser = await launchChromium();

try {
  await Promise.all(workers.map((worker) => worker.ready()));
  await populate(client);
  await addTriggers(client, address);
  await billing.deploy(join(import.meta.dirname, 'billing.yaml'));
  await billing.activate('1');
  await billing.pub('invoice', { id: 'inv-2291' });
  const page = await browser.newPage({ viewport: LOOKS.light });
  page.on('pageerror', (error) => console.error(error));
  if (folder) {
    const only = process.argv.slice(3);
    for (const [name, view] of Object.entries(VIEWS).filter(([name]) => only.length === 0 || only.includes(name))) {
      await page.setViewportSize(LOOKS.light);
      await visit(page, view);
      for (const [look, settings] of Object.entries(LOOKS))
        await capture(page, join(folder, `${name}-${look}.png`), settings, view[0] !== 'runs');
    }
  } else {
    await visit(page, VIEWS['run-completed'].slice(0, 1));
    await capture(page, join(import.meta.dirname, '../../docs/dashboard.png'), LOOKS.dark, false);
  }
} finally {
  await browser.close();
  await billing.stop();
  api.close();
  http.close();
  for (const worker of workers) worker.shutdown();
  await Promise.all(running);
  await connection.close();
  await server.stop();
}
