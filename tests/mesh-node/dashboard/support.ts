import { jetstream, jetstreamManager } from '@nats-io/jetstream';
import { connect } from '@nats-io/transport-node';
import type { ClientOptions } from 'jetmesh';
import type { HttpApiOptions } from 'jetmesh/http';
import type { BrowserContextOptions, Locator } from 'playwright-core';
import { expect, onTestFinished } from 'vitest';
import { serveApi } from '../http/support';
import { useBrowser } from '../../support/browser';
import { openMesh, type TestMesh, useServer } from '../../support/mesh';

interface Options {
  /** Servers of the test's own, in place of the file's. */
  address?: string | string[];
  api?: Partial<HttpApiOptions>;
  client?: ClientOptions;
  browser?: BrowserContextOptions;
}

/** Gives each test a mesh, the API over it, and a browser page. The page is the one in dist/, which `npm test` builds. */
export function useDashboard() {
  const openSharedMesh = useServer();
  const openPage = useBrowser();
  return async (options: Options = {}) => {
    const mesh = await (options.address ? openMesh(options.address, options.client) : openSharedMesh(options.client));
    const served = await serveApi(mesh.client, options.api);
    const { page, requests } = await openPage(options.browser);
    const dialog = page.getByRole('dialog');
    const button = (name: string, within: Pick<Locator, 'getByRole'> = page) =>
      within.getByRole('button', { name, exact: true });
    return {
      ...mesh,
      url: served.url,
      served,
      page,
      requests,
      dialog,
      button,
      visit: (view: string, params: Record<string, string> = {}) =>
        page.goto(`${served.url}/#/${view}?${new URLSearchParams(params)}`),
      region: (name: string) => page.getByRole('region', { name, exact: true }),
      /** Waits until the open dialog shows this refusal beside the field with this label. */
      refuses: (label: string, words: string) =>
        dialog
          .locator('.field', { has: page.getByLabel(label, { exact: true }) })
          .getByRole('alert')
          .filter({ hasText: words })
          .waitFor(),
      /** Fills in the open dialog by its labels, and presses one of its buttons. */
      async submit(label: string, fields: Record<string, string> = {}) {
        for (const [name, value] of Object.entries(fields)) await dialog.getByLabel(name, { exact: true }).fill(value);
        await button(label, dialog).click();
      },
    };
  };
}

/** Waits until the text shows there, and fails the test if it never does. */
export function sees(within: Pick<Locator, 'getByText'>, text: string | RegExp) {
  return within.getByText(text).first().waitFor();
}

export const SOON = { timeout: 30_000 };

/**
 * Waits like `sees`, and meanwhile moves the page's clock on, so that its intervals and deadlines take little real time.
 * The test must have called `page.clock.install()`.
 */
export async function seesLater(within: Locator, text: string | RegExp, stepMs = 1_000) {
  const found = within.getByText(text).first();
  const look = async () => (await found.isVisible()) || (await within.page().clock.fastForward(stepMs), false);
  await expect.poll(look, { ...SOON, interval: 100, message: `Waiting for ${text}` }).toBe(true);
}

/** Makes the trigger `orders` on a stream of its own, and gives a way to publish to it. No node serves its queue. */
export async function addTrigger({ address, namespace, client }: Pick<TestMesh, 'address' | 'namespace' | 'client'>) {
  const nats = await connect({ servers: address });
  onTestFinished(() => nats.close());
  await (await jetstreamManager(nats)).streams.add({ name: namespace, subjects: [`${namespace}.>`] });
  const starts = { taskQueue: 'unserved', workflowId: '{subject.2}', workflowType: 'order' };
  await client.triggers.create({ name: 'orders', stream: namespace, ...starts });
  return (id: string) => jetstream(nats).publish(`${namespace}.${id}`, '{}');
}
