import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { z } from '@hono/zod-openapi';
import type { StallCause } from '../../../src/sdk/client';
import type { Api } from '../api';
import { asyncApiDocument } from '../asyncapi';
import { jsonResponse } from '../errors';
import { serverInfo } from '../schemas/mesh';
import { shared } from '../streams';

const PING_TIMEOUT_MS = 3_000;
const RECONNECT_POLL_MS = 50;
/** How long a ping's result is reused. Probes need no token, so a flood of them must not become a flood of pings. */
const PING_FRESH_MS = 100;

/** Probes need no token, so they are told the cause but not the names of streams or the server's own words. */
const STALL_REASONS: Record<StallCause, string> = {
  disconnected: 'NATS is unreachable.',
  consumer: 'NATS refuses a consumer of the node.',
  disabled: 'NATS has disabled a stream.',
  full: 'NATS has no room.',
  refused: 'NATS refuses a call of the node.',
  unavailable: 'JetStream does not answer.',
};

/** Routes about the server itself. */
export function serviceRoutes(api: Api): void {
  const { version } = require('jetmesh/package.json') as { version: string };
  const { connection, options } = api.client;
  const { isReady, stalls, codecServer } = api.settings;

  // A frozen server keeps its socket open, so only an answer shows that it is there.
  const reachesNats = shared(PING_FRESH_MS, () => {
    const deadline = AbortSignal.timeout(PING_TIMEOUT_MS);
    const ping = async (): Promise<boolean> => {
      const store = await connection.backend.open(options.namespace);
      // A connection that is being made again gets until the deadline, so that a reconnect does not fail a probe.
      for (; !deadline.aborted; await sleep(RECONNECT_POLL_MS)) {
        await store.flush();
        if (store.isConnected) return true;
      }
      return false;
    };
    return Promise.race([ping().catch(() => false), once(deadline, 'abort').then(() => false)]);
  });

  api.page('/healthz', 'public', () => jsonResponse({ alive: true }));

  api.page('/readyz', 'public', async () => {
    const notReady = (reason: string): Response => jsonResponse({ ready: false, reason }, 503);
    // Stalls come first, since one may be why the node is still starting.
    const reasons = (stalls?.() ?? []).map(({ cause }) => STALL_REASONS[cause]);
    if (reasons.length > 0) return notReady(`${reasons.join(' ')} The node's log and "jetmesh doctor" say more.`);
    if (isReady && !isReady()) return notReady('The node is starting or draining.');
    return (await reachesNats()) ? jsonResponse({ ready: true }) : notReady('NATS is unreachable.');
  });

  api.route({ method: 'get', path: '/info', summary: 'Describe this server', response: serverInfo }, () => ({
    version,
    namespace: options.namespace,
    codecServer,
    ...(api.client.core.converter.hasCodecs && { hasCodecs: true }),
  }));

  let subjects: object | undefined;
  api.route(
    {
      method: 'get',
      path: '/asyncapi.json',
      summary: 'The AsyncAPI document of the NATS subjects',
      response: z.looseObject({}),
    },
    () => (subjects ??= asyncApiDocument(options.namespace)),
  );

  let document: object | undefined;
  api.route(
    { method: 'get', path: '/openapi.json', summary: 'This document', response: z.looseObject({}) },
    () => (document ??= api.openApiDocument(version)),
  );
}
