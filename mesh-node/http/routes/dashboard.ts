import { createHash } from 'node:crypto';
import { readdir, readFile } from 'node:fs/promises';
import { dirname, extname, join } from 'node:path';
import type { Api } from '../api';
import { ApiError } from '../errors';

const TYPES: Record<string, string> = {
  '.html': 'text/html; charset=utf-8',
  '.js': 'text/javascript; charset=utf-8',
  '.css': 'text/css; charset=utf-8',
  '.txt': 'text/plain; charset=utf-8',
  '.svg': 'image/svg+xml',
  '.woff2': 'font/woff2',
};

interface Asset {
  body: Uint8Array<ArrayBuffer>;
  etag: string;
}

/**
 * Reads all of the dashboard's files. Requests only pick from this map, so no name in a URL reaches the file system.
 */
async function readAssets(): Promise<Map<string, Asset>> {
  const folder = join(dirname(require.resolve('jetmesh/package.json')), 'dist/mesh-node/dashboard');
  const assets = new Map<string, Asset>();
  for (const name of await readdir(folder)) {
    const body = await readFile(join(folder, name));
    assets.set(name, { body, etag: `"${createHash('sha256').update(body).digest('base64url')}"` });
  }
  return assets;
}

/** The dashboard's files hold no data, so they are public: the page asks for the token that the API wants. */
export function dashboardRoutes(api: Api): void {
  let assets: Map<string, Asset> | undefined;

  async function serve(name: string, { method, headers: asked }: Request): Promise<Response> {
    assets ??= await readAssets();
    const asset = assets.get(name);
    if (!asset) throw new ApiError(404, 'noRoute', 'The dashboard has no such file.', 'Reload the page.');
    if (method !== 'GET' && method !== 'HEAD') throw new ApiError(405, 'wrongMethod', 'This is a file.', 'Use GET.');
    const headers = { 'content-type': TYPES[extname(name)], 'cache-control': 'no-cache', etag: asset.etag };
    const isKnown = asked.get('if-none-match')?.includes(asset.etag);
    return new Response(isKnown ? null : asset.body, { status: isKnown ? 304 : 200, headers });
  }

  api.page('/', 'public', ({ req }) => serve('index.html', req.raw));
  api.page('/assets/:file', 'public', ({ req }) => serve(req.param('file')!, req.raw));
}
