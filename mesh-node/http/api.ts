import { OpenAPIHono, type RouteConfig, z } from '@hono/zod-openapi';
import type { Context } from 'hono';
import { actingAs } from '../../src/access/acting';
import type { Cancel } from '../../src/base/clock';
import type { Logger } from '../../src/base/logger';
import type { Client } from '../../src/sdk/client';
import { toJsonValue } from '../../src/payload/json-value';
import { PARSED_BODIES, readJson } from './body';
import { holdsValues, withEncodedValues } from './encoded-values';
import { ApiError, explain, invalid, invalidFields, jsonResponse } from './errors';
import { Guard, UNAUDITED_HEADER } from './guard';
import { hideWebhookTokens } from './hidden-tokens';
import { JournalCache } from './journal-cache';
import { lenientClient } from '../../src/sdk/client/json/lenient';
import type { Settings } from './options';
import { type Caller, checkRole } from './roles';
import { errorBody } from './schemas/common';
import { withoutStacks } from '../../src/payload/json-views';
import { STREAM_TYPES, Streams } from './streams';
import { type Grant, seesAll } from './tokens';

const API_PATH = '/api/v1';
const MAX_SCOPED_BODY_BYTES = 2 ** 20;
const MAX_PROBLEMS_NAMED = 5;

type Env = { Bindings: { peer?: string } };

/** One route under `/api/v1`. Its schemas both check requests and make the OpenAPI document. */
export interface Route<P extends z.ZodObject, Q extends z.ZodObject, B extends z.ZodType> {
  method: 'get' | 'post' | 'delete';
  /** With parameters in braces: `/workflows/{id}`. */
  path: string;
  summary: string;
  params?: P;
  query?: Q;
  body?: B;
  response: z.ZodType | 'events' | 'lines';
  /** The description of the events that a caller who accepts them gets in place of the JSON. */
  events?: string;
  status?: 201 | 202;
  /** The description of a 202, for a route that may answer before its work is done. */
  pending?: string;
  /** Which scoped tokens may call it. None by default. */
  grants?: (grant: Grant, asked: { params: z.output<P>; query: z.output<Q> }) => boolean;
}

export interface RouteCall<P, Q, B> {
  params: P;
  query: Q;
  body: B;
  /** A client whose calls stop waiting when the HTTP caller disconnects. */
  client: Client;
  request: Request;
  caller: Caller;
  /** Set if the caller has only a scoped token. */
  grant: Grant | undefined;
}

/** The router of the HTTP API. The files in `routes/` register their routes on it. */
export class Api {
  readonly client: Client;
  readonly streams: Streams;
  readonly journals = new JournalCache();
  private readonly guard: Guard;
  private readonly app: OpenAPIHono<Env>;

  constructor(readonly settings: Settings) {
    this.client = lenientClient(settings.client);
    this.streams = new Streams(settings.maxStreams, (error) => this.toRefusal(error));
    this.guard = new Guard(settings);
    // The router sees the path still encoded, so nothing in an id can pass for a part of a route.
    this.app = new OpenAPIHono<Env>({ getPath: (request) => this.pathOf(request) });
    this.app.onError((error) => this.refuse(error));
    this.app.notFound((c) => this.unmatched(c.req.raw));
  }

  route<P extends z.ZodObject, Q extends z.ZodObject, B extends z.ZodType>(
    route: Route<P, Q, B>,
    handle: (call: RouteCall<z.output<P>, z.output<Q>, z.output<B>>) => Promise<object | void> | object,
  ): void {
    this.app.openAPIRegistry.registerPath(documented(route));
    this.app.on(route.method, API_PATH + route.path.replace(/\{(\w+)\}/g, ':$1'), async (c) => {
      const { client, settings } = this;
      const request = c.req.raw;
      const caller = await this.guard.admit(request, c.env.peer);
      const { identity, verified, grant } = caller;
      checkRole(caller, route.method, route.path);
      checkEscapes(request.url);
      const { access_token: _token, ...given } = c.req.query();
      const reason = route.method === 'get' ? undefined : given.reason;
      if (reason !== undefined && !route.query?.shape.reason) delete given.reason;
      const isEncoded = given.encoded === 'true';
      if (isEncoded && !holdsValues(route.body))
        throw invalid('This route takes no encoded values.', 'Send plain JSON, to a server that has the codecs.');
      if (isEncoded) delete given.encoded;
      const params = parse(route.params, c.req.param(), 'path');
      const query = parse((route.query ?? NOTHING).strict() as z.ZodObject as Q, given, 'query string');
      if (grant && !route.grants?.(grant, { params, query })) throw outOfScope();
      if (grant) this.streams.restrict(request, JSON.stringify({ ...grant, expiresAtMs: 0 }), grant.expiresAtMs);

      const maxBytes = Math.min(settings.maxBodyBytes, grant ? MAX_SCOPED_BODY_BYTES : Infinity);
      let release: Cancel | undefined;
      const awaitRoom = async (bytes: number): Promise<Cancel> => (release = await PARSED_BODIES.take(bytes));
      try {
        const json = route.method === 'post' ? await readJson(request, maxBytes, awaitRoom) : {};
        const parsed = parse((route.body ?? NOTHING) as B, json, 'body');
        const body = isEncoded ? withEncodedValues(parsed, client, grant) : parsed;
        let isUnaudited = false;
        const warn = (message: string): void => {
          isUnaudited = true;
          this.logger.error(message);
        };
        const actor = { identity, verified, via: 'http', address: c.env.peer, reason, warn } as const;
        const respond = async (): Promise<Response> => {
          const answer = await handle({ params, query, body, client, request, caller, grant });
          return answer instanceof Response ? answer : jsonResponse(toJsonValue(answer ?? {}), route.status);
        };
        const response = await client
          .withAbortSignal(request.signal, () => actingAs(actor, respond))
          .catch((error: unknown) => this.refuse(error, grant));
        if (isUnaudited) response.headers.set(UNAUDITED_HEADER, 'true');
        return caller.role === 'viewer' ? hideWebhookTokens(response, client, this.logger) : response;
      } finally {
        release?.();
      }
    });
  }

  /** Serves a path outside `/api/v1`, with any method. A `'public'` one is open to every caller and origin. */
  page(path: string, access: 'public' | 'guarded', handle: (c: Context) => Response | Promise<Response>): void {
    this.app.all(path, async (c) => {
      if (access === 'guarded') {
        const caller = await this.guard.admit(c.req.raw, c.env.peer);
        if (caller.grant) throw outOfScope();
        checkRole(caller, 'page', path);
      }
      return handle(c);
    });
  }

  /** `peer` is the address of the socket, if that is known. */
  async fetch(request: Request, peer?: string): Promise<Response> {
    const answering = async (): Promise<Response> => this.app.fetch(request, { peer });
    return this.guard.finish(request, await answering().catch((error: unknown) => this.refuse(error)));
  }

  openApiDocument(version: string): object {
    this.app.openAPIRegistry.registerComponent('securitySchemes', 'token', { type: 'http', scheme: 'bearer' });
    return this.app.getOpenAPI31Document({
      openapi: '3.1.0',
      info: { title: 'jetmesh', version },
      servers: [{ url: this.settings.basePath + API_PATH }],
      security: [{ token: [] }, {}],
    });
  }

  /** A framework that mounts a handler may or may not have taken the base path off. */
  private pathOf(request: Request): string {
    const { pathname } = new URL(request.url);
    const { basePath } = this.settings;
    return pathname.startsWith(`${basePath}/`) ? pathname.slice(basePath.length) : pathname;
  }

  private unmatched(request: Request): Response {
    const path = this.pathOf(request);
    const { basePath } = this.settings;
    // The dashboard uses relative URLs, so the URL of its page must end in a slash.
    if (path === basePath) return new Response(null, { status: 308, headers: { location: `${basePath}/` } });
    const allowed = ['GET', 'POST', 'DELETE'].filter((method) => this.app.router.match(method, path)[0].length > 0);
    const remedy = `${basePath}${API_PATH}/openapi.json lists the routes. Percent-encode ids.`;
    if (allowed.length === 0) return this.refuse(new ApiError(404, 'noRoute', 'There is no such route.', remedy));
    if (request.method === 'OPTIONS') return this.guard.preflight(request);
    const message = `This route does not take ${request.method}.`;
    const response = this.refuse(new ApiError(405, 'wrongMethod', message, `Use ${allowed.join(' or ')}.`));
    response.headers.set('allow', allowed.join(', '));
    return response;
  }

  private refuse(error: unknown, grant?: Grant): Response {
    const { status, body } = this.toRefusal(error);
    if (!seesAll(grant)) body.error.failure = withoutStacks(body.error.failure);
    return jsonResponse(body, status);
  }

  get logger(): Logger {
    const runtime = (): typeof import('../../src/sdk/worker/runtime') => require('../../src/sdk/worker/runtime');
    return this.settings.logger ?? runtime().Runtime.instance().logger;
  }

  private toRefusal(error: unknown): ApiError {
    const known = explain(error);
    if (known) return known;
    this.logger.error('An HTTP request failed', { error });
    return new ApiError(500, 'internal', 'The server failed unexpectedly.', 'Its log has the cause.');
  }
}

const NOTHING = z.strictObject({});
const REASON = z.object({
  reason: z.string().optional().describe("For the audit log, if this is an operator's action"),
});

const ENCODED = {
  encoded: z.literal('true').optional().describe("The body's $encoded values are stored as they are"),
};

function outOfScope(): ApiError {
  return new ApiError(403, 'outOfScope', 'The token does not allow this.', 'Use a token that was made for it.');
}

/** Refuses a malformed percent-escape. The router would keep it as it is, which gives one id two spellings. */
function checkEscapes(url: string): void {
  try {
    decodeURIComponent(url);
  } catch {
    throw invalid('The URL holds a % that is no escape of UTF-8.', 'Percent-encode ids, and a % as %25.');
  }
}

function parse<S extends z.ZodType>(schema: S | undefined, value: unknown, part: string): z.output<S> {
  const parsed = (schema ?? NOTHING).safeParse(value);
  if (parsed.success) return parsed.data as z.output<S>;
  const problems = parsed.error.issues
    .slice(0, MAX_PROBLEMS_NAMED)
    .map(({ path, message }) => ({ field: path.join('.').slice(0, 100), message: message.slice(0, 300) }));
  throw invalidFields(part, problems);
}

function documented(route: Omit<Route<z.ZodObject, z.ZodObject, z.ZodType>, 'grants'>): RouteConfig {
  const { method, path, summary, params, query, body, response, events, status = 200, pending } = route;
  const json = (schema: z.ZodType): { 'application/json': { schema: z.ZodType } } => ({
    'application/json': { schema },
  });
  const content = typeof response === 'string' ? { [STREAM_TYPES[response]]: { schema: z.string() } } : json(response);
  return {
    method,
    path,
    summary,
    tags: [path.split('/')[1]],
    request: {
      params,
      query: method === 'get' ? query : REASON.extend({ ...(holdsValues(body) && ENCODED), ...query?.shape }),
      body: body && { content: json(body), required: !body.safeParse({}).success },
    },
    responses: {
      [status]: {
        description: 'Success',
        content: { ...content, ...(events && { [STREAM_TYPES.events]: { schema: z.string().describe(events) } }) },
      },
      ...(pending && { 202: { description: pending, content } }),
      default: { description: 'A refusal or a failure', content: json(errorBody) },
    },
  };
}
