import { isLoopback } from '../http/loopback';
import type { NamedToken } from '../http/roles';
import { setting, wholeNumber } from './flags';

export const DEFAULT_HTTP_PORT = 8280;

export interface HttpFlags {
  http: boolean;
  httpHost: string;
  httpPort?: number;
  httpToken?: string;
  httpTokens?: string;
  httpOrigins?: string[];
  httpMaxBody?: number;
  codecServer?: string;
  publicUrl?: string;
}

const HTTP_HOST = setting('--http-host <address>', 'off loopback it needs a token').default('127.0.0.1');
const HTTP_PORT = setting('--http-port <port>', `or 0 for a free one; ${DEFAULT_HTTP_PORT} if unset`).argParser(
  wholeNumber(0, 65_535),
);

export const HTTP_OPTIONS = [
  HTTP_PORT,
  HTTP_HOST,
  setting('--http-token <token>', 'what callers must send as a bearer token'),
  setting(
    '--http-tokens <list>',
    'named tokens, each as name:viewer:token or name:operator:token, with commas between',
  ),
  setting('--http-origins <list>', 'the web origins whose pages may call it').argParser((text) => text.split(',')),
  setting('--http-max-body <MiB>', 'the largest request; 8 if unset').argParser(wholeNumber(1, 256)),
  setting('--codec-server <url>', 'where the dashboard has payloads decoded'),
  setting('--public-url <url>', "what webhooks' URLs begin with; on loopback, this server if unset"),
  setting('--no-http', 'serve no HTTP'),
].map((option) => option.helpGroup('The HTTP API and the dashboard:'));

/** This is not the flag's parser, since Commander would print the secrets with its error. */
export function namedTokensOf({ httpTokens }: HttpFlags): NamedToken[] | undefined {
  if (httpTokens === undefined) return undefined;
  return (httpTokens.match(/[^,\s]+/g) ?? []).map((item) => {
    const [name, role, ...token] = item.split(':');
    return { name, role: role as NamedToken['role'], token: token.join(':') };
  });
}

/** Refuses to serve other machines without a token. Call it before anything is started. */
export function checkHttpFlags({ http, httpHost, httpToken, httpTokens }: HttpFlags): void {
  if (!http || httpToken || httpTokens || isLoopback(httpHost)) return;
  throw new Error(
    `--http-host ${httpHost} lets other machines steer every workflow, so it needs a token. ` +
      'Set JETMESH_HTTP_TOKEN or --http-token ("openssl rand -hex 32" makes one), or give --no-http.',
  );
}
