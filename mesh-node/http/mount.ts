import type { IncomingMessage, ServerResponse } from 'node:http';
import { getRequestListener } from '@hono/node-server';
import { Api } from './api';
import { breakQuietly } from './break-quietly';
import { type HttpApiOptions, toSettings } from './options';
import { ROUTE_GROUPS } from './routes';

/** What `createHttpApi()` gives: one API, with a handler for each kind of server. */
export interface HttpApi {
  /** For Hono, Next.js and whatever else speaks `Request` and `Response`. */
  fetch(request: Request): Promise<Response>;
  /** For `node:http` and Express. Mount it before any body parser. */
  listener(request: IncomingMessage, response: ServerResponse): void;
  /** Ends the open event streams, which would otherwise keep your server from closing. */
  close(): void;
}

/** @internal With the routes that only a node has. */
export function mount(options: HttpApiOptions, more: typeof ROUTE_GROUPS = []): HttpApi {
  const api = new Api(toSettings(options));
  for (const addTo of [...more, ...ROUTE_GROUPS]) addTo(api);
  const listener = getRequestListener(
    async (request, { incoming, outgoing }) =>
      breakQuietly(await api.fetch(request, incoming.socket.remoteAddress ?? 'unknown'), () => outgoing.destroy()),
    { overrideGlobalObjects: false },
  );
  return {
    fetch: (request) => api.fetch(request),
    listener: (request, response) => void listener(request, response),
    close: () => api.streams.close(),
  };
}

/**
 * The HTTP API and the dashboard, to mount in a server of your own. It needs no worker in this process.
 *
 * @example createServer(createHttpApi({ client, token }).listener).listen(8080);
 */
export function createHttpApi(options: HttpApiOptions): HttpApi {
  return mount(options);
}
