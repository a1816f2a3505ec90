import type { ClientOptions } from 'jetmesh';
import type { HttpApiOptions } from 'jetmesh/http';
import type { BrowserContextOptions, Locator } from 'playwright-core';
import { serveApi } from '../http/support';
import { useBrowser } from '../../support/browser';
import { useServer } from '../../support/mesh';

interface Options {
  api?: Partial<HttpApiOptions>;
  client?: ClientOptions;
  browser?: BrowserContextOptions;
}

/** Gives each test a mesh, the API over it, and a browser page. The page is the one in dist/, which `npm test` builds. */
export function useDashboard() {
  const openMesh = useServer();
  const openPage = useBrowser();
  return async (options: Options = {}) => {
    const mesh = await openMesh(options.client);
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
