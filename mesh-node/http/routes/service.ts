import { z } from '@hono/zod-openapi';
import type { Api } from '../api';
import { jsonResponse } from '../errors';
import { serverInfo } from '../schemas/mesh';
import { shared } from '../streams';

const PING_TIMEOUT_MS = 2_000;
/** How long a ping's result is reused. Probes need no token, so a flood of them must not become a flood of pings. */
const PING_FRESH_MS = 100;

/** Routes about the server itself. */
export function serviceRoutes(api: Api): void {
  const { version } = require('jetmesh/package.json') as { version: string };
  const { connection, options } = api.client;
  const { isReady, codecServer } = api.settings;

  // A frozen server keeps its socket open, so only an answer shows that it is there.
  const reachesNats = shared(PING_FRESH_MS, () => {
    const ping = async (): Promise<boolean> => {
      const store = await connection.backend.open(options.namespace);
      await store.flush();
      return store.isConnected;
    };
    return new Promise<boolean>((resolve) => {
      const timer = setTimeout(resolve, PING_TIMEOUT_MS, false);
      void ping()
        .then(resolve, () => resolve(false))
        .then(() => clearTimeout(timer));
    });
  });

  api.page('/healthz', 'public', () => jsonResponse({ alive: true }));

  api.page('/readyz', 'public', async () => {
    const notReady = (reason: string): Response => jsonResponse({ ready: false, reason }, 503);
    if (isReady && !isReady()) return notReady('The node is starting or draining.');
    return (await reachesNats()) ? jsonResponse({ ready: true }) : notReady('NATS is unreachable.');
  });

  api.route({ method: 'get', path: '/info', summary: 'Describe this server', response: serverInfo }, () => ({
    version,
    namespace: options.namespace,
    codecServer,
  }));

  let document: object | undefined;
  api.route(
    { method: 'get', path: '/openapi.json', summary: 'This document', response: z.looseObject({}) },
    () => (document ??= api.openApiDocument(version)),
  );
}
