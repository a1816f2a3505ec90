import type * as Http from 'node:http';
import type { AddressInfo } from 'node:net';
import { messageOf } from '../../base/show';

/** Serves `/metrics` for as long as the process lives, without keeping it alive. Resolves to the port. */
export function serveMetrics(at: { host: string; port: number }, scrape: () => Promise<string>): Promise<number> {
  const { createServer } = require('node:http') as typeof Http;
  const server = createServer((request, response) => {
    if (request.method !== 'GET' || request.url?.split('?')[0] !== '/metrics')
      return void response.writeHead(404).end();
    scrape().then(
      (text) => response.writeHead(200, { 'content-type': 'text/plain; version=0.0.4; charset=utf-8' }).end(text),
      (error: unknown) => response.writeHead(500, { 'content-type': 'text/plain' }).end(messageOf(error)),
    );
  });
  server.on('connection', (socket) => socket.unref()).unref();
  return new Promise((resolve, reject) => {
    server.on('error', (cause) =>
      reject(new Error(`Metrics cannot be served: ${messageOf(cause)}. Choose another bindAddress.`, { cause })),
    );
    server.listen(at, () => resolve((server.address() as AddressInfo).port));
  });
}
