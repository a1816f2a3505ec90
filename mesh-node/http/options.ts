import type { Client, Stall } from '../../src/sdk/client';
import type { Logger } from '../../src/base/logger';
import { knownOptions } from '../../src/base/option-checks';
import { show } from '../../src/base/show';
import { checkNamedTokens, type HttpUser, type NamedToken } from './roles';

/** The options of `createHttpApi()`. */
export interface HttpApiOptions {
  /** Carries out the requests. Its namespace is the one that is served, and its codecs decode what is shown. */
  client: Client;
  /**
   * Callers send it as `Authorization: Bearer <token>`. It also signs scoped tokens.
   * With none of this, `tokens` and `authorize`, only requests that were made on this machine are served.
   */
  token?: string;
  /** Tokens that each have a role, and a name for histories and the audit log. */
  tokens?: NamedToken[];
  /**
   * Your own check, such as of a session cookie, for requests that carry no valid token. `true` allows everything, and
   * `{ identity, role }` says who the caller is.
   */
  authorize?: (request: Request) => boolean | HttpUser | Promise<boolean | HttpUser>;
  /** The path at which the API is mounted, such as `'/jetmesh'`. */
  basePath?: string;
  /** The web origins whose pages may call the API, such as `'https://app.example.com'`. */
  allowedOrigins?: string[];
  /** The URL of a codec server, which the dashboard asks to decode what `client` cannot. */
  codecServer?: string;
  /** A larger request body is answered with 413. 8 MiB by default. */
  maxBodyBytes?: number;
  /** How many event streams may be open at once. 1,000 by default. */
  maxStreams?: number;
  /** `/readyz` fails while this gives false, and while NATS is unreachable. */
  isReady?: () => boolean;
  /** `/readyz` also fails while this gives any, and says why. Give it `() => worker.getStalls()`. */
  stalls?: () => Stall[];
  /** Where unexpected errors are logged. The runtime's logger by default. */
  logger?: Logger;
}

export type Settings = HttpApiOptions &
  Required<Pick<HttpApiOptions, 'basePath' | 'allowedOrigins' | 'maxBodyBytes' | 'maxStreams'>>;

const checkOptions = knownOptions('createHttpApi()', [
  'client',
  'token',
  'tokens',
  'authorize',
  'basePath',
  'allowedOrigins',
  'codecServer',
  'maxBodyBytes',
  'maxStreams',
  'isReady',
  'stalls',
  'logger',
]);

export function toSettings(options: HttpApiOptions): Settings {
  checkOptions(options);
  const { client, token, basePath = '', allowedOrigins = [], maxBodyBytes = 8 * 2 ** 20, maxStreams = 1_000 } = options;
  if (!client?.core) throw new TypeError('createHttpApi() needs a client, as in { client: new Client() }.');
  if (token !== undefined && (typeof token !== 'string' || !/^[!-~]+$/.test(token))) {
    throw new TypeError('The HTTP token must be printable ASCII with no spaces. "openssl rand -hex 32" makes one.');
  }
  if (!/^(\/[\w~@-][\w.~@-]*)*\/?$/.test(basePath)) {
    throw new TypeError(`basePath must be a plain path such as '/jetmesh', but is ${show(basePath)}.`);
  }
  if (!Array.isArray(allowedOrigins)) throw new TypeError('allowedOrigins must be an array of origins.');
  if (!(maxBodyBytes > 0 && maxStreams > 0)) throw new TypeError('maxBodyBytes and maxStreams must be positive.');
  if (options.codecServer !== undefined) originOf(options.codecServer, 'The codec server');
  return {
    ...options,
    tokens: options.tokens === undefined ? undefined : checkNamedTokens(options.tokens, token),
    basePath: basePath.replace(/\/$/, ''),
    allowedOrigins: allowedOrigins.map((origin) => originOf(origin, 'An allowed origin')),
    maxBodyBytes,
    maxStreams,
  };
}

function originOf(url: string, what: string): string {
  const origin = URL.canParse(url) ? new URL(url).origin : '';
  if (/^https?:\/\/[\w.:[\]-]+$/.test(origin)) return origin;
  throw new TypeError(`${what} must be a URL such as https://app.example.com, but is ${show(url)}.`);
}
