import { createParser, type EventSourceMessage } from 'eventsource-parser';
import { HttpApiError, refusalOf, unreachable } from './errors';

const SCOPED_PREFIX = 'jm1.';

/** How a page reaches the HTTP API. */
export interface ApiAccess {
  /** A node's URL, or where `createHttpApi()` is mounted, such as `'/jetmesh'`. The page's own origin by default. */
  url?: string;
  /**
   * A scoped token from your server, or a function that gets one, which is called again when it expires.
   * Leave it out if the API lets the page in by its cookie.
   */
  token?: string | (() => string | Promise<string>);
  /** Stays connected in a hidden tab. By default a hook disconnects, and catches up when the tab is shown. */
  whileHidden?: boolean;
}

export interface ApiRequest {
  method?: 'POST' | 'DELETE';
  /** Under `/api/v1`. */
  path: string;
  query?: Record<string, string | number | boolean | undefined>;
  body?: object;
  lastEventId?: string;
  signal?: AbortSignal;
}

/** The requests of one hook, and the token that they share. */
export class Session {
  access: ApiAccess = {};
  private fetched: Promise<string> | undefined;

  get url(): string {
    return (this.access.url ?? '').replace(/\/+$/, '');
  }

  async json<T>(asked: ApiRequest): Promise<T> {
    try {
      return (await (await this.send(asked, 'application/json')).json()) as T;
    } catch (error) {
      throw unreachable(this.url, error);
    }
  }

  /**
   * Yields the events of each network read together, so that a backlog costs few renders. A keep-alive gives an empty
   * array.
   */
  async *events(asked: ApiRequest): AsyncGenerator<EventSourceMessage[]> {
    const reader = (await this.send(asked, 'text/event-stream')).body!.getReader();
    const decoder = new TextDecoder();
    const events: EventSourceMessage[] = [];
    const parser = createParser({ onEvent: (event) => events.push(event) });
    for (let read = await reader.read(); !read.done; read = await reader.read()) {
      parser.feed(decoder.decode(read.value, { stream: true }));
      yield events.splice(0);
    }
  }

  private async send(asked: ApiRequest, type: string): Promise<Response> {
    let response = await this.fetch(asked, type);
    // A 401 comes before anything is done, so even a signal is safe to send again.
    if (response.status === 401 && typeof this.access.token === 'function') {
      this.fetched = undefined;
      void response.body?.cancel();
      response = await this.fetch(asked, type);
    }
    if (response.ok && response.headers.get('content-type')?.startsWith(type)) return response;
    throw await refusalOf(this.url, response);
  }

  private async fetch(
    { method, path, query = {}, body, lastEventId, signal }: ApiRequest,
    accept: string,
  ): Promise<Response> {
    const token = await this.token();
    const given = Object.entries(query).filter(([, value]) => value !== undefined);
    const search = new URLSearchParams(given.map(([name, value]): [string, string] => [name, `${value}`]));
    const headers = {
      accept,
      ...(token && { authorization: `Bearer ${token}` }),
      ...(body && { 'content-type': 'application/json' }),
      ...(lastEventId && { 'last-event-id': lastEventId }),
    };
    return fetch(`${this.url}/api/v1${path}?${search}`, { method, headers, signal, body: JSON.stringify(body) });
  }

  private async token(): Promise<string | undefined> {
    const { token: given } = this.access;
    if (given === undefined) return undefined;
    const token = typeof given === 'function' ? await this.fetchToken(given) : given;
    if (typeof token === 'string' && token.startsWith(SCOPED_PREFIX)) return token;
    this.fetched = undefined;
    const message = "The token is not a scoped one, and the node's own must never reach a browser.";
    const remedy = 'Make one on your server with createRunToken(), createListToken() or createDeadLetterToken().';
    throw new HttpApiError({ code: 'unscopedToken', message, remedy }, false);
  }

  private async fetchToken(get: () => string | Promise<string>): Promise<string> {
    try {
      return await (this.fetched ??= Promise.resolve(get()));
    } catch (cause) {
      this.fetched = undefined;
      const problem = { code: 'noToken', message: 'The token function failed.', remedy: "See this error's cause." };
      throw new HttpApiError(problem, true, { cause });
    }
  }
}

/** Unwraps a user's value that the API wrapped in `$value` because it looked like one of the API's own markers. */
export function fromPayload<T>(payload: unknown): T {
  const isEscaped = typeof payload === 'object' && payload !== null && '$value' in payload;
  return (isEscaped ? payload.$value : payload) as T;
}
