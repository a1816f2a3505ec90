import { ApiError } from './errors';
import { isLoopback } from './loopback';
import type { Settings } from './options';
import { type Caller, isHttpUser } from './roles';
import { isSameSecret, readGrant } from './tokens';

const PROXY_HEADERS = ['forwarded', 'x-forwarded-for', 'x-real-ip'];
/** Is on the answer to an action that went ahead although the audit log could not record it. */
export const UNAUDITED_HEADER = 'jetmesh-unaudited';

/** Decides who may call, and what a browser may do with the answers. */
export class Guard {
  private readonly policy: string;

  constructor(private readonly settings: Settings) {
    const codecServer = settings.codecServer ? ` ${new URL(settings.codecServer).origin}` : '';
    this.policy =
      `default-src 'none'; script-src 'self'; style-src 'self'; font-src 'self'; img-src 'self' data:; ` +
      `connect-src 'self'${codecServer}; base-uri 'none'; form-action 'none'; frame-ancestors 'none'`;
  }

  /** Says who the caller is, or refuses. */
  async admit(request: Request, peer: string | undefined): Promise<Caller> {
    const { token, tokens, authorize } = this.settings;
    const holder = this.holderOfToken(request);
    if (holder) return holder;
    const takesTokens = token !== undefined || tokens !== undefined;
    let caller: Caller = { identity: 'anonymous', role: 'operator' };
    if (!takesTokens && !authorize) checkIsLocal(request, peer);
    else {
      const answer = await this.callAuthorize(request);
      if (isHttpUser(answer)) caller = { identity: answer.identity, role: answer.role, verified: true };
      else if (answer !== true) {
        const remedy = takesTokens ? 'Send the header Authorization: Bearer <token>.' : 'Log in first.';
        throw new ApiError(401, 'unauthorized', 'The request has no valid credentials.', remedy);
      }
    }
    // Any page in the user's browser can send a request from this machine or with the user's cookie, so check its
    // origin.
    this.checkOrigin(request);
    return caller;
  }

  /** Answers a CORS preflight request. */
  preflight(request: Request): Response {
    if (!this.listedOrigin(request)) throw foreignOrigin();
    const headers = {
      'access-control-allow-methods': 'GET, POST, DELETE',
      'access-control-allow-headers': 'Authorization, Content-Type, Idempotency-Key, Last-Event-ID',
      'access-control-max-age': '600',
    };
    return new Response(null, { status: 204, headers });
  }

  /** Adds the headers that every response has. */
  finish(request: Request, response: Response): Response {
    const headers = new Headers(response.headers);
    headers.set('content-security-policy', this.policy);
    headers.set('x-content-type-options', 'nosniff');
    headers.set('referrer-policy', 'no-referrer');
    headers.append('vary', 'Origin');
    if (!headers.has('cache-control')) headers.set('cache-control', 'no-store');
    if (response.status === 401 && !headers.has('www-authenticate')) headers.set('www-authenticate', 'Bearer');
    const origin = this.listedOrigin(request);
    if (origin) headers.set('access-control-allow-origin', origin);
    if (origin && headers.has(UNAUDITED_HEADER)) headers.set('access-control-expose-headers', UNAUDITED_HEADER);
    return new Response(response.body, { status: response.status, headers });
  }

  private holderOfToken(request: Request): Caller | undefined {
    const { token, tokens, client } = this.settings;
    const bearer = /^Bearer +(\S+)$/i.exec(request.headers.get('authorization') ?? '')?.[1];
    const named = bearer === undefined ? undefined : tokens?.find((each) => isSameSecret(bearer, each.token));
    if (named) return { identity: named.name, role: named.role, verified: true };
    if (token === undefined) return undefined;
    if (bearer !== undefined && isSameSecret(bearer, token)) return { identity: 'shared token', role: 'operator' };
    // URLs end up in logs, so only a scoped token is taken from one.
    const scoped = bearer ?? new URL(request.url).searchParams.get('access_token');
    const grant = scoped && readGrant(scoped, token, client.options.namespace);
    return grant ? { identity: 'scoped token', role: 'scoped', grant } : undefined;
  }

  private async callAuthorize(request: Request): Promise<unknown> {
    try {
      return await this.settings.authorize?.(request);
    } catch (cause) {
      // Wrapped, so that its text is logged and not shown to a caller who has yet to be let in.
      throw new Error('authorize() threw', { cause });
    }
  }

  private listedOrigin({ headers }: Request): string | undefined {
    return this.settings.allowedOrigins.find((origin) => origin === headers.get('origin'));
  }

  private checkOrigin(request: Request): void {
    const site = request.headers.get('sec-fetch-site');
    if (this.listedOrigin(request) || site === 'same-origin') return;
    const origin = request.headers.get('origin');
    const isOwn = origin === null || (URL.canParse(origin) && new URL(origin).host === hostOf(request));
    if (!isOwn || (site !== null && site !== 'none')) throw foreignOrigin();
  }
}

function hostOf(request: Request): string {
  return request.headers.get('host') ?? new URL(request.url).host;
}

/**
 * Refuses a request that was not made on this machine to localhost. `Host` is checked against DNS rebinding: a page
 * whose name has been pointed at 127.0.0.1 counts as the same origin, but still sends that name as `Host`.
 */
function checkIsLocal(request: Request, peer: string | undefined): void {
  const isProxied = PROXY_HEADERS.some((name) => request.headers.has(name));
  if (isLoopback(hostOf(request).replace(/:\d+$/, '')) && isLoopback(peer ?? 'localhost') && !isProxied) return;
  throw new ApiError(
    403,
    'notLocal',
    'This server has no token, so it only answers requests made on its own machine to localhost.',
    'Call it as 127.0.0.1, or give it a token (--http-token).',
  );
}

function foreignOrigin(): ApiError {
  const remedy = 'Add its origin to the allowed ones (--http-origins).';
  return new ApiError(403, 'foreignOrigin', 'A page of another origin may not call this server.', remedy);
}
