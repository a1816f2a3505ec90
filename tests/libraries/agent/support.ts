import { once } from 'node:events';
import { createServer, type ServerResponse } from 'node:http';
import type { AddressInfo } from 'node:net';
import { json } from 'node:stream/consumers';
import { createOpenAICompatible } from '@ai-sdk/openai-compatible';
import { readUIMessageStream, type UIMessage } from 'ai';
import { onTestFinished, type TestContext } from 'vitest';
import { standing } from '../../features/streams/support';
import { all } from '../../support/lists';

/** An HTTP server on a free port, with the JSON bodies that it has been sent. */
export async function serveJson(
  handle: (body: any, response: ServerResponse, number: number) => unknown,
  onFinished: TestContext['onTestFinished'] = onTestFinished,
) {
  const requests: any[] = [];
  const server = createServer(async (request, response) => {
    const body = await json(request);
    await handle(body, response, requests.push(body));
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onFinished(() => void server.close().closeAllConnections());
  return { requests, url: `http://127.0.0.1:${(server.address() as AddressInfo).port}` };
}

export interface Reply {
  text?: string;
  /** By tool, its input. */
  calls?: Record<string, unknown>;
  /** Comes between the text and the rest. If it resolves to true, the answer ends there. */
  midway?(response: ServerResponse): unknown;
  status?: number;
  headers?: Record<string, string>;
}

/** Speaks the streaming chat completions protocol. `turn` counts the assistant's messages so far. */
export async function serveModel(
  script: (asked: { turn: number; number: number; messages: any[] }) => Reply,
  onFinished?: TestContext['onTestFinished'],
) {
  const served = await serveJson(async ({ messages }, response, number) => {
    const turn = messages.filter(({ role }) => role === 'assistant').length;
    const { text = '', calls = {}, midway, status, headers } = script({ turn, number, messages });
    if (status) return response.writeHead(status, headers).end(JSON.stringify({ error: { message: text } }));
    response.writeHead(200, { 'content-type': 'text/event-stream' });
    const send = (choice: object, rest = {}) =>
      response.write(
        `data: ${JSON.stringify({ id: 'c', choices: [{ index: 0, delta: {}, ...choice }], ...rest })}\n\n`,
      );
    for (const content of text.match(/\S+\s*/g) ?? []) send({ delta: { content } });
    if ((await midway?.(response)) === true) return;
    Object.entries(calls).forEach(([name, input], index) => {
      const call = { index, id: `call-${turn}-${index}`, function: { name, arguments: JSON.stringify(input) } };
      send({ delta: { tool_calls: [call] } });
    });
    const finish_reason = Object.keys(calls).length > 0 ? 'tool_calls' : 'stop';
    send({ finish_reason }, { usage: { prompt_tokens: 10, completion_tokens: 2 } });
    response.end('data: [DONE]\n\n');
  }, onFinished);
  return { ...served, model: createOpenAICompatible({ name: 'local', baseURL: served.url })('scripted') };
}

/** What the model was told of its tool calls. */
export const toolResults = ({ messages }) =>
  messages.filter(({ role }) => role === 'tool').map(({ content }) => content);

/** The message that the AI SDK's own reader makes of a run's stream. */
export async function uiMessageOf(handle, name?: string) {
  const stream = ReadableStream.from(standing(await all(handle.readStream(name))));
  return (await all<UIMessage>(readUIMessageStream({ stream, terminateOnError: true }))).at(-1)!;
}
