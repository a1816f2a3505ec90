import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { join } from 'node:path';
import { build } from 'esbuild';
import type { Client } from 'jetmesh';
import { createHttpApi, type HttpApiOptions } from 'jetmesh/http';
import { beforeAll, expect, onTestFinished } from 'vitest';
import { useBrowser } from '../../support/browser';
import { ROOT } from '../../support/processes';
import { startProxy } from '../../support/proxy';

export const secret = 'a-token-of-the-tests';
const HTML = '<!doctype html><link rel="icon" href="data:,"><main></main><script src="/page.js"></script>';

declare const probe: { renders: any[]; latest: any; show(hook: string, options?: object): void; clear(): void };

/** For the calling file: a browser, and a page that is bundled from dist/ as a user's would be. */
export function useProbe() {
  const openPage = useBrowser();
  let script: string;
  beforeAll(async () => {
    const entryPoints = [join(ROOT, 'tests/mesh-node/react/fixtures/page.tsx')];
    script = (await build({ entryPoints, bundle: true, write: false, jsx: 'automatic' })).outputFiles[0].text;
  });

  /** A site with the API at /jetmesh, behind a proxy that can break the network. */
  return async (client: Client, options: Partial<HttpApiOptions> = {}) => {
    const api = createHttpApi({ client, token: secret, basePath: '/jetmesh', ...options });
    const site = { openStreams: 0, issueToken: (): string => '' };
    const server = createServer((request, response) => {
      if (request.url === '/token') return void response.end(site.issueToken());
      if (request.url === '/page.js') return void response.end(script);
      if (!request.url!.startsWith('/jetmesh/')) return void response.setHeader('content-type', 'text/html').end(HTML);
      if (request.headers.accept === 'text/event-stream') {
        site.openStreams++;
        response.on('close', () => site.openStreams--);
      }
      api.listener(request, response);
    });
    await once(server.listen(0, '127.0.0.1'), 'listening');
    const network = await startProxy((server.address() as AddressInfo).port);
    onTestFinished(() => {
      network.stop();
      api.close();
      server.close().closeAllConnections();
    });
    const { page, requests } = await openPage();
    const origin = `http://${network.address}`;
    await page.goto(origin);

    const shown = async () => JSON.parse((await page.locator('pre').textContent())!);
    return {
      page,
      requests,
      site,
      network,
      origin,
      shown,
      show: (hook: string, given?: object) =>
        page.evaluate(([name, it]) => probe.show(name, it), [hook, given && { url: '/jetmesh', ...given }] as const),
      clear: () => page.evaluate(() => probe.clear()).then(() => page.locator('pre').waitFor({ state: 'detached' })),
      until: (expected: object) => expect.poll(shown, { timeout: 30_000 }).toMatchObject(expected),
      renders: () => page.evaluate(() => probe.renders),
      /** Calls a function that the hook gave, and resolves to its answer or to what it rejected with. */
      call: (name: string, ...args: unknown[]) =>
        page.evaluate(
          ([it, given]) =>
            Promise.resolve(probe.latest[it](...given)).catch(({ code, failure }) => ({ refused: code, failure })),
          [name, args] as const,
        ),
      /** A headless browser never hides a tab. */
      setVisibility: (value: 'hidden' | 'visible') =>
        page.evaluate(`Object.defineProperty(document, 'visibilityState', { value: '${value}', configurable: true });
          document.dispatchEvent(new Event('visibilitychange'))`),
    };
  };
}
