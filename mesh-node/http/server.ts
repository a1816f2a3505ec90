import { once } from 'node:events';
import { createServer, type Server } from 'node:http';
import { type AddressInfo, isIPv6 } from 'node:net';
import type { Logger } from '../../src/base/logger';
import { messageOf } from '../../src/base/show';
import { mount } from './mount';
import type { HttpApiOptions } from './options';
import { metricsRoutes } from './routes/metrics';

/** How long requests that are under way may take once the node has drained. */
const CLOSE_MS = 1_000;
const MAX_CONNECTIONS = 10_000;
/** Room for a query, a scoped token and an id of 1,000 bytes, each percent-encoded. */
const MAX_HEADER_BYTES = 64 * 1024;

export interface ServeOptions extends HttpApiOptions {
  host: string;
  port: number;
  /** Whether to fall back to a free port if `port` is taken. */
  mayMove: boolean;
  /** Gives the text of `/metrics`. */
  scrape(): Promise<string>;
  logger: Logger;
}

export interface HttpServer {
  url: string;
  close(): Promise<void>;
}

/** The HTTP server of `jetmesh dev` and `jetmesh node`. */
export async function serveHttp({ host, port, mayMove, scrape, ...options }: ServeOptions): Promise<HttpServer> {
  const api = mount(options, [metricsRoutes(scrape)]);
  const server = createServer({ maxHeaderSize: MAX_HEADER_BYTES, requestTimeout: 60_000 }, api.listener);
  server.maxConnections = MAX_CONNECTIONS;
  const listen = (at: number): Promise<unknown> => once(server.listen(at, host), 'listening');
  try {
    await listen(port).catch(async (error: NodeJS.ErrnoException) => {
      if (error.code !== 'EADDRINUSE' || !mayMove) throw error;
      await listen(0);
      options.logger.warn(`Port ${port} is taken, so HTTP is served on ${urlOf(server)}.`);
    });
  } catch (cause) {
    const remedy = 'Give another --http-port or --http-host, or --no-http.';
    throw new Error(`Cannot serve HTTP on ${host}, port ${port}: ${messageOf(cause)}. ${remedy}`, { cause });
  }
  server.on('error', (error) => options.logger.warn('The HTTP server could not take a connection', { error }));
  return {
    url: urlOf(server),
    async close() {
      api.close();
      const sweep = setInterval(() => server.closeIdleConnections(), 20);
      const cutOff = setTimeout(() => server.closeAllConnections(), CLOSE_MS);
      await new Promise((resolve) => server.close(resolve));
      clearInterval(sweep);
      clearTimeout(cutOff);
    },
  };
}

function urlOf(server: Server): string {
  const { address, port } = server.address() as AddressInfo;
  return `http://${isIPv6(address) ? `[${address}]` : address}:${port}`;
}
