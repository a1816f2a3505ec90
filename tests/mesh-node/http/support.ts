import { once } from 'node:events';
import { createServer } from 'node:http';
import Ajv from 'ajv/dist/2020';
import type { Client } from 'jetmesh';
import { createHttpApi, type HttpApiOptions } from 'jetmesh/http';
import { expect, onTestFinished } from 'vitest';
import { freePort } from '../../../scripts/free-ports.mjs';

export interface Asked extends Omit<RequestInit, 'body'> {
  json?: unknown;
  body?: any;
  token?: string;
}

/** Calls the API at `url`, and holds every JSON answer to the schema that its OpenAPI document gives for it. */
export function callerOf(url: string, ownToken?: string) {
  const send = (method: string, path: string, { json, token = ownToken, ...init }: Asked = {}) =>
    fetch(`${url}/api/v1${path}`, {
      method,
      body: json === undefined ? undefined : JSON.stringify(json),
      ...init,
      headers: {
        ...(json !== undefined && { 'content-type': 'application/json' }),
        ...(token && { authorization: `Bearer ${token}` }),
        ...init.headers,
      },
    });

  async function ask(method: string, path: string, asked?: Asked): Promise<{ status: number; body: any }> {
    const response = await send(method, path, asked);
    const answer = { status: response.status, body: await response.json() };
    await (documented ??= send('GET', '/openapi.json').then(async (it) => checkerOf(await it.json()))).then((check) =>
      check(method, path, answer),
    );
    return answer;
  }

  /** The body of an answer that must be a success. */
  const ok = async (method: string, path: string, asked?: Asked) => {
    const { status, body } = await ask(method, path, asked);
    expect(status, JSON.stringify(body)).toBeLessThan(300);
    return body;
  };

  async function listen(path: string, asked?: Asked) {
    const leaving = new AbortController();
    onTestFinished(() => leaving.abort());
    const response = await send('GET', path, { ...asked, signal: leaving.signal });
    expect(response.headers.get('content-type')).toBe('text/event-stream');
    const events = eventsOf(response);
    /** Every event up to the first that fits, or to the end of the stream. */
    const until = async (fits: (event: SentEvent) => boolean = () => false) => {
      const seen: SentEvent[] = [];
      for (let next = await events.next(); !next.done; next = await events.next()) {
        seen.push(next.value);
        if (fits(next.value)) break;
      }
      return seen;
    };
    return { until, leave: () => leaving.abort() };
  }

  return {
    url,
    send,
    ask,
    listen,
    get: (path: string, asked?: Asked) => ok('GET', path, asked),
    post: (path: string, json?: unknown, asked?: Asked) => ok('POST', path, { json, ...asked }),
    delete: (path: string) => ok('DELETE', path),
  };
}

let documented: Promise<ReturnType<typeof checkerOf>> | undefined;

function checkerOf(document: any) {
  const ajv = new Ajv({ strict: false, validateFormats: false }).addSchema(document, 'api');
  return (method: string, path: string, { status, body }: { status: number; body: unknown }) => {
    const fits = (template: string) => new RegExp(`^${template.replace(/\{\w+\}/g, '[^/]+')}(\\?|$)`).test(path);
    const route = `paths/${encodeURIComponent(Object.keys(document.paths).find(fits)?.replaceAll('/', '~1') ?? '')}`;
    const success = `${route}/${method.toLowerCase()}/responses/${status}/content/application~1json/schema`;
    const validate = ajv.getSchema(`api#/${status < 400 ? success : 'components/schemas/Error'}`)!;
    expect(validate(body) || validate.errors, `${method} ${path}`).toBe(true);
  };
}

export interface SentEvent {
  event: string;
  id?: string;
  data: any;
}

async function* eventsOf(response: Response): AsyncGenerator<SentEvent> {
  let rest = '';
  for await (const text of response.body!.pipeThrough(new TextDecoderStream())) {
    const blocks = (rest + text).split('\n\n');
    rest = blocks.pop()!;
    for (const block of blocks.filter((it) => !it.startsWith(':'))) {
      const { event, id, data } = Object.fromEntries(block.split('\n').map((line) => line.split(/: (.*)/s)));
      yield { event, id, data: JSON.parse(data) };
    }
  }
}

/** Mounts the API in a server of the test's own, on a free port. */
export async function serveApi(client: Client, options: Partial<HttpApiOptions> = {}) {
  const api = createHttpApi({ client, ...options });
  const server = createServer(api.listener);
  const port = await freePort();
  await once(server.listen(port, '127.0.0.1'), 'listening');
  onTestFinished(() => {
    api.close();
    server.close().closeAllConnections();
  });
  return { ...callerOf(`http://127.0.0.1:${port}${options.basePath ?? ''}`, options.token), api, port, server };
}
