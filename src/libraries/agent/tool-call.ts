import type { ModelMessage, Tool, UIMessageChunk } from 'ai' with { 'resolution-mode': 'import' };
import { cancellationSignal, getStream } from '../../sdk/activity';
import { type Conversation, toJson, type ToolAnswer } from './workflow/protocol';

export interface ToolTask {
  toolCallId: string;
  conversation: Conversation;
}

export async function runTool(
  tool: Tool,
  input: unknown,
  { toolCallId, conversation: { stream } }: ToolTask,
  messages: ModelMessage[],
): Promise<ToolAnswer> {
  const options = { toolCallId, messages, abortSignal: cancellationSignal(), context: undefined };
  let output: unknown = await tool.execute!(input, options);
  if (isAsyncIterable(output)) {
    const writer = stream === false ? undefined : getStream<UIMessageChunk>(stream);
    const outputs = output;
    output = undefined;
    for await (output of outputs)
      await writer?.write({ type: 'tool-output-available', toolCallId, output: toJson(output), preliminary: true });
  }
  return { output: toJson(output), forModel: await tool.toModelOutput?.({ toolCallId, input, output }) };
}

function isAsyncIterable(value: unknown): value is AsyncIterable<unknown> {
  return typeof value === 'object' && value !== null && Symbol.asyncIterator in value;
}
