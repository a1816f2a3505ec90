import type { IncomingMessage, ServerResponse } from 'node:http';
import { ValueError } from '../../base/errors';
import { parseBoundedJson, TooManyValuesError } from '../../base/value-limit';
import { MAX_PAYLOAD_BYTES, MAX_PAYLOAD_DEPTH } from '../../base/limits';
import { knownOptions } from '../../base/option-checks';
import { messageOf } from '../../base/show';
import type { Payload } from '../../model/values';
import { viewOf } from '../bytes';
import { type PayloadCodec, runCodecs } from '../codec';
import { dataOf } from '../metadata';
import { mapValues } from '../payload-converter';
import { decodeText } from '../text';

const checkOptions = knownOptions('createCodecHandler()', ['codecs', 'allowedOrigins', 'authorize', 'maxBodyBytes']);

/** The options of `createCodecHandler()`. */
export interface CodecHandlerOptions {
  /** The same list, in the same order, as `dataConverter.payloadCodecs`. */
  codecs: PayloadCodec[];
  /** The web origins that may call, such as `'https://ops.example.com'`, or `'*'`. Default none. */
  allowedOrigins?: string[];
  /**
   * Decides on each request, typically by its `authorization` and `x-namespace` headers.
   * Without it, whoever can reach the port can decode any payload.
   */
  authorize?: (request: IncomingMessage) => boolean | Promise<boolean>;
  /** Default 96 MiB, which holds the largest payload in base64. */
  maxBodyBytes?: number;
}

class Refusal extends Error {
  constructor(
    readonly status: number,
    message: string,
  ) {
    super(message);
  }
}

/**
 * A codec server in Temporal's protocol, as a `node:http` listener: `POST /encode` and `POST /decode` take and give
 * `{ payloads: [{ metadata, data }] }`, with every value in base64.
 *
 * @example createServer(createCodecHandler({ codecs, authorize })).listen(8888, '127.0.0.1');
 */
export function createCodecHandler(
  options: CodecHandlerOptions,
): (request: IncomingMessage, response: ServerResponse) => void {
  checkOptions(options);
  const { codecs, allowedOrigins = [], authorize, maxBodyBytes = 1.5 * MAX_PAYLOAD_BYTES } = options;
  if (!Array.isArray(codecs)) throw new ValueError('codecs must be an array of payload codecs.');
  if (!Array.isArray(allowedOrigins)) throw new ValueError('allowedOrigins must be an array of origins.');
  if (!(maxBodyBytes > 0)) throw new ValueError('maxBodyBytes must be a positive number.');

  async function serve(request: IncomingMessage, response: ServerResponse): Promise<void> {
    admitOrigin(request, response, allowedOrigins);
    const direction = /^[^?]*\/(encode|decode)(\?|$)/.exec(request.url ?? '')?.[1] as keyof PayloadCodec | undefined;
    if (!direction) throw new Refusal(404, 'Use POST /encode or POST /decode.');
    response.setHeader('allow', 'POST, OPTIONS');
    if (request.method === 'OPTIONS') return void response.writeHead(204).end();
    if (request.method !== 'POST') throw new Refusal(405, `Use POST /${direction}.`);
    if (authorize && !(await isAuthorized(request, authorize))) throw new Refusal(401, 'Not authorized.');

    const input = await parsePayloads(await readBody(request, maxBodyBytes));
    const output = await runCodecs(codecs, direction, input).catch((error: unknown) => {
      throw new Refusal(400, messageOf(error));
    });
    reply(response, 200, { payloads: output.map(toBase64) });
  }

  return (request, response) => {
    serve(request, response).catch((error: unknown) => {
      // An unexpected error may come from `authorize`, so its message must not reach a caller who is not authorized.
      const refusal = error instanceof Refusal ? error : new Refusal(500, 'The codec server failed.');
      if (!response.headersSent) reply(response, refusal.status, { error: refusal.message });
    });
  };
}

async function isAuthorized(
  request: IncomingMessage,
  authorize: Required<CodecHandlerOptions>['authorize'],
): Promise<boolean> {
  try {
    return await authorize(request);
  } catch (error) {
    const message = `The codec server refused a request, since its authorize function threw: ${messageOf(error)}`;
    process.emitWarning(message, { code: 'JETMESH_CODEC_SERVER' });
    throw error;
  }
}

function admitOrigin(request: IncomingMessage, response: ServerResponse, allowedOrigins: string[]): void {
  const { origin } = request.headers;
  response.setHeader('vary', 'Origin');
  if (origin === undefined) return;
  const isNamed = allowedOrigins.includes(origin);
  if (!isNamed && !allowedOrigins.includes('*')) throw new Refusal(403, 'This origin is not in allowedOrigins.');
  response.setHeader('access-control-allow-origin', isNamed ? origin : '*');
  response.setHeader('access-control-allow-methods', 'POST');
  response.setHeader('access-control-allow-headers', 'Content-Type, Authorization, X-Namespace');
  if (isNamed) response.setHeader('access-control-allow-credentials', 'true');
}

function readBody(request: IncomingMessage, maxBytes: number): Promise<Buffer> {
  return new Promise((resolve, reject) => {
    const chunks: Buffer[] = [];
    let size = 0;
    request.on('data', (chunk: Buffer) => {
      size += chunk.length;
      if (size <= maxBytes) return void chunks.push(chunk);
      // The rest of the body is read and dropped, because closing the socket now could lose the reply.
      chunks.length = 0;
      reject(new Refusal(413, `The body is over the limit of ${maxBytes} bytes. Send fewer payloads at a time.`));
    });
    request.on('end', () => resolve(Buffer.concat(chunks)));
    request.on('error', reject);
  });
}

async function parsePayloads(body: Buffer): Promise<Payload[]> {
  const { z } = await import('zod');
  const bytes = z
    .string()
    .regex(/^[\w+/-]*={0,2}$/)
    .transform((text) => Buffer.from(text, 'base64'));
  const payload = z.object({ metadata: z.record(z.string(), bytes).nullish(), data: bytes.nullish() });
  try {
    return z
      .object({ payloads: z.array(payload) })
      .parse(parseBoundedJson(decodeText(body), 'The body', MAX_PAYLOAD_DEPTH)).payloads;
  } catch (error) {
    if (error instanceof TooManyValuesError) throw new Refusal(413, error.message);
    throw new Refusal(400, 'The body must be JSON { payloads: [{ metadata, data }] }, with every value in base64.');
  }
}

export function toBase64(payload: Payload): { metadata: Record<string, string>; data: string } {
  const metadata = mapValues(payload.metadata ?? {}, (bytes) => viewOf(bytes).toString('base64'));
  return { metadata, data: dataOf(payload).toString('base64') };
}

function reply(response: ServerResponse, status: number, body: object): void {
  const json = JSON.stringify(body);
  response.writeHead(status, { 'content-type': 'application/json', 'cache-control': 'no-store' }).end(json);
}
